/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * How a live transaction gives up the room that it takes. There are two steps.
 *
 * A transaction is *frozen* when its reads do not fit in the readers' table, or must leave it.
 * It goes on as a snapshot, so it can still finish, unless it writes.
 *
 * It is *revoked* when the old versions that it might yet read must go. It keeps only those in
 * its footprint, so that its pointers stay valid, and aborts if it needs another.
 */
#ifndef STMK_ENGINE_ORDER_YIELD_H
#define STMK_ENGINE_ORDER_YIELD_H

#include "look.h"

/* How many times in a row one transaction gives way. Each doubles its patience. */
#define STMK_YIELDS_MAX		10

/**
 * struct stmk_asking - a call that needs others to give way
 * @slot:  where it runs; that slot is left alone
 * @since: when it first met a transaction that has patience, or 0
 * @waits: out: some transaction would have been asked, but for its patience
 */
struct stmk_asking {
	const struct stmk_slot *slot;
	u64 since;
	bool waits;
};

/* These choose who gives way in the next look. They return whether anyone will. */
bool stmk_yield_ask_versions(struct stmk_asking *asking);
bool stmk_yield_ask_reads(struct stmk_asking *asking);
u64 stmk_yield_read_bytes(const struct stmk_asking *asking);
bool stmk_yield_rerun(struct stmk_slot *slot);
bool stmk_yield_shed(struct stmk_engine *engine, u64 budget);

/* Steps of a look. */
void stmk_yield_begin_look(struct stmk_look *look);
void stmk_yield_freeze(struct stmk_look *look, struct stmk_slot *slot, u32 pos, int err);
void stmk_yield_revoke(struct stmk_look *look);

/* Whether the tracked transaction may be aborted for the sake of room. */
static inline bool stmk_may_revoke(const struct stmk_slot *slot)
{
	return slot->yielding.terms & STMK_YIELDS ||
	       !stmk_mode_reads_past(slot->tracked.node->mode);
}

#endif
