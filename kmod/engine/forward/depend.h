/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Forwarding transactions and the dependences between them (Ramadan, Roy, Herlihy
 * and Witchel, "Committing Conflicting Transactions in an STM").
 *
 * None of this is needed for safety: a forwarding transaction logs its reads and
 * is validated like one that restarts. So what does not fit a budget goes untracked,
 * and costs an abort at worst. The region's lock guards it all.
 */
#ifndef STMK_ENGINE_FORWARD_DEPEND_H
#define STMK_ENGINE_FORWARD_DEPEND_H

#include "engine/state.h"

/* How many transactions are tracked at once. Each has a bit, so a set of them is one word. */
#define STMK_FORWARDERS		64
/* How many accesses they may have, all together. */
#define STMK_ACCESSES		32768
#define STMK_ACCESS_BITS	10

/**
 * struct stmk_offer - a value that has been published
 * @cell:    a version that is in no list, so that no other mode can reach it
 * @holders: the accesses that have it as their @offer or @taken
 */
struct stmk_offer {
	u32 cell;
	u32 holders;
};

/**
 * struct stmk_access - what one transaction has done to one object
 * @link:    in the hash table, unless the transaction is doomed
 * @next:    the same transaction's previous access
 * @owner:   the transaction
 * @ref:     the object
 * @written: orders its write among others'; 0 if it has made none
 * @stamp:   the stamp of @taken, or STMK_STAMP_FORWARDED until that is committed
 * @source:  the bit of the transaction that offered @taken
 * @offer:   the value that it has published, or NULL
 * @taken:   the value that it was forwarded, or NULL
 * @read:    its read has been decided
 * @intends: it has said that it is about to publish
 * @kept:    its commit writes what @offer holds
 */
struct stmk_access {
	struct hlist_node link;
	struct stmk_access *next;
	struct stmk_forwarder *owner;
	u64 ref;
	u64 written;
	u64 stamp;
	u64 source;
	struct stmk_offer *offer;
	struct stmk_offer *taken;
	bool read;
	bool intends;
	bool kept;
};

/**
 * struct stmk_forwarder - a live forwarding transaction
 * @slot:     where it runs
 * @accesses: newest first
 * @bit:      the bit that stands for it in a set; 0 once it is doomed, or over
 * @after:    those that must end before it commits: the paper's earlier and notLater
 * @sources:  those that it has taken values from: the paper's earlier. This stays set
 *	      when it is doomed, to show that it has read values which never committed.
 * @offered:  the bytes in its offers
 * @awaited:  @after or @sources, while it waits in the kernel for that to empty
 * @patience: when its current call stops waiting for others; 0 if that has not waited yet
 */
struct stmk_forwarder {
	struct stmk_slot *slot;
	struct stmk_access *accesses;
	u64 bit;
	u64 after;
	u64 sources;
	u64 offered;
	const u64 *awaited;
	u64 patience;
};

/**
 * struct stmk_forwarding - what a region keeps once any transaction has forwarded
 * @members:     the set of all tracked transactions
 * @writes:      how many writes have been ordered
 * @seed:        a caller can name any ref, so collisions must be hard to make
 * @bytes:       the memory that the published values take
 * @nr_accesses: how many there are, those of doomed transactions included
 * @changes:     counts the values that were published, and the transactions that left
 * @sleepers:    the members that are asleep
 * @at:          the members, by the number of their bit
 * @accesses:    hashed by ref
 */
struct stmk_forwarding {
	u64 members;
	u64 writes;
	u64 seed;
	u64 bytes;
	u32 nr_accesses;
	u32 changes;
	u64 sleepers;
	struct stmk_forwarder *at[STMK_FORWARDERS];
	DECLARE_HASHTABLE(accesses, STMK_ACCESS_BITS);
};

static inline struct stmk_forwarding *stmk_forwarding(const struct stmk_forwarder *tx)
{
	return tx->slot->engine->forwarding;
}

/* Removes one transaction from a set that is not empty, and gives it. */
static inline struct stmk_forwarder *stmk_depend_pop(const struct stmk_forwarding *all, u64 *set)
{
	struct stmk_forwarder *tx = all->at[__ffs64(*set)];

	*set &= *set - 1;
	return tx;
}

struct stmk_forwarder *stmk_depend_join(struct stmk_slot *slot);
void stmk_depend_leave(struct stmk_forwarder *tx);
void stmk_depend_doom(struct stmk_forwarding *all, u64 set);
bool stmk_depend_follows(const struct stmk_forwarder *tx, const struct stmk_forwarder *other);
int stmk_depend_break_cycles(struct stmk_forwarder *tx);
void stmk_depend_changed(struct stmk_forwarding *all);
int stmk_depend_sleep(struct stmk_forwarder *tx, u64 until);
int stmk_depend_wait(struct stmk_forwarder *tx, const u64 *set, u64 deadline);

#endif
