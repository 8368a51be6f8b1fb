/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the transaction layer keeps in a region and in a slot. */
#ifndef STMK_ENGINE_TRANSACTION_STATE_H
#define STMK_ENGINE_TRANSACTION_STATE_H

#include "engine/graph/graph.h"

#define STMK_NR_CAUSES		(STMK_CAUSE_DOOMED + 1)

/* A look comes after this many commits, or this many writes, at the latest. */
#define STMK_JOURNAL_COMMITS	4096
#define STMK_JOURNAL_WRITES	16384
#define STMK_JOURNAL_FULL	STMK_TUNABLE(STMK_JOURNAL_COMMITS, journal)

struct stmk_journal_commit {
	u64 began;
	u32 writes;	/* the index of its first write */
	u32 node;	/* the cell of its node, or 0 until it has one */
	u32 pid;
	u16 slot;
	u8 mode;
	bool blind;
};

struct stmk_journal_write {
	u64 ref;	/* with STMK_JOURNAL_ADD for an add, which is a read too */
	u64 below;	/* the stamp of the version that it overwrote, or 0 */
};

#define STMK_JOURNAL_ADD	STMK_REF_INVALID

/**
 * struct stmk_journal - the commits since the last look, for the next to make nodes of
 * @commits:    one for each stamp after @looked
 * @writes:     their writes
 * @looked:     the clock at the last look
 * @last_blind: the stamp of the last commit that had a blind write
 */
struct stmk_journal {
	STMK_DECLARE_VEC(struct stmk_journal_commit, commits);
	STMK_DECLARE_VEC(struct stmk_journal_write, writes);
	u64 looked;
	u64 last_blind;
};

/**
 * struct stmk_gate - the word that readers check after each read
 * @value:     STMK_GATE_*
 * @credit:    nanoseconds that the region earns as time passes, and spends on forced fences
 * @closed_at: when the gate last closed
 */
struct stmk_gate {
	u64 value;
	s64 credit;
	u64 closed_at;
};

/**
 * struct stmk_slots - a region's slots
 * @all:       the open ones, and the closed ones that no look has drained yet
 * @by_id:     the same by number, with NULL where a number is free
 * @to_wake:   sleepers that are due to be woken, by a commit or for the room that they take
 * @nr_open:   how many are open, for members that may only read and for the others
 * @nr_closed: how many are closed
 */
struct stmk_slots {
	struct list_head all;
	STMK_DECLARE_VEC(struct stmk_slot *, by_id);
	struct list_head to_wake;
	u32 nr_open[2];
	u32 nr_closed;
};

/**
 * struct stmk_owner - the process that has a slot
 * @pid:     its number in the PID namespace of the region's creator
 * @process: the same for stmk_env_pid(). The host sets it, and holds it until the slot closes.
 * @memcg:   the cgroup that is charged for the slot's reads; the host's, like @process
 */
struct stmk_owner {
	u32 pid;
	struct pid *process;
	struct mem_cgroup *memcg;
};

/* A commit of up to this many bytes is copied in before the lock, and so takes it only once. */
#define STMK_BOUNCE_BYTES	2048

/**
 * struct stmk_staging - a slot's room for the commit under way
 * @writes: its writes
 * @bounce: STMK_BOUNCE_BYTES for bytes on their way from or to user memory
 * @cursor: where in the heap its versions go; guarded by the region's lock
 */
struct stmk_staging {
	STMK_DECLARE_VEC(struct stmk_staged, writes);
	void *bounce;
	struct stmk_heap_cursor cursor;
};

/**
 * struct stmk_reserved - the refs that a slot's commits may create
 * @refs:   oldest first; some may have been created since
 * @claims: the slot has used STMK_IOC_CLAIM, so it is restoring a dump
 */
struct stmk_reserved {
	STMK_DECLARE_VEC(u64, refs);
	bool claims;
};

/**
 * struct stmk_tracked - the transaction that was live on a slot at the last look
 * @node:    its node, or NULL if there was no such transaction
 * @cell:    the node's cell, or 0 if the store had no room for it
 * @begin:   the position in the log at which it began
 * @error:   what a commit gives once its reads are no longer kept, and 0 before
 * @revoked: no versions are kept for it but those that it has read
 * @marked:  the marks in the slot's page are about it
 * @lone:    where @node points if the store had no room
 */
struct stmk_tracked {
	struct stmk_node *node;
	u32 cell;
	u32 begin;
	int error;
	bool revoked;
	bool marked;
	struct stmk_node lone;
};

/**
 * struct stmk_blame - what is needed to report a slot's aborts
 * @culprit:  the object that its next abort will be put down to
 * @gathered: how many of the aborts that its page counts are in the region's records
 */
struct stmk_blame {
	u64 culprit;
	u64 gathered;
};

/**
 * struct stmk_behind - when a slot's transaction was first found to be behind the clock
 * @stamp: one more than that transaction's start stamp
 * @since: the time
 */
struct stmk_behind {
	u64 stamp;
	u64 since;
};

#endif
