// SPDX-License-Identifier: GPL-2.0 OR MIT
/* STMK_IOC_COMMIT. Documentation/design.rst follows one commit step by step. */
#include "calls.h"
#include "engine/collect/collect.h"
#include "engine/forward/forward.h"
#include "engine/order/reorder.h"
#include "engine/transaction/commit.h"
#include "engine/transaction/conflict.h"
#include "engine/transaction/supply.h"
#include "engine/wait/lease.h"
#include "engine/wait/wake.h"
#include "full.h"
#include "life.h"

/* Waits for the transactions that must go first, and then finds the live one in the log. */
static int take_turn(struct stmk_commit *commit)
{
	struct stmk_slot *slot = commit->slot;
	int err = unlikely(slot->engine->lease.holder) ? stmk_lease_yield(commit) : 0;

	err = err ?: stmk_log_live(slot, &commit->live);
	/* The owner can forge the mode, which must not let it commit before its sources. */
	if (!err && unlikely(commit->live.mode == STMK_TX_FORWARD || slot->forwarder))
		err = stmk_forward_take_turn(commit) ?: stmk_log_live(slot, &commit->live);
	return err;
}

/* Takes the lock, and returns with it held. */
static STMK_HOT int attempt(struct stmk_commit *commit)
{
	struct stmk_engine *engine = commit->slot->engine;
	int ret = commit->bounced ? 0 : stmk_stage_large(commit);

	stmk_engine_lock(engine);
	stmk_commit_prefetch(engine);
	ret = ret ?: take_turn(commit) ?: stmk_commit_try(commit);
	if (unlikely(ret == STMK_NEEDS_REORDERING))
		ret = stmk_reorder_commit(commit);
	if (unlikely(commit->borrowed)) {
		stmk_store_end_loan(&engine->store, commit->borrowed);
		commit->borrowed = 0;
	}
	if (unlikely(ret))
		stmk_stage_undo(commit);
	return ret;
}

/* Goes on from an attempt that gave @err, while all that it lacks is memory that takes a sleep. */
static int supply_and_attempt(struct stmk_commit *commit, int err)
{
	struct stmk_engine *engine = commit->slot->engine;

	while (stmk_supply(engine, &err)) {
		stmk_engine_unlock(engine);
		err = attempt(commit);
	}
	return err;
}

/*
 * An object's old and new versions exist together for a moment, and the headroom may be
 * smaller than that. So a commit that does not grow the data may exceed max_bytes by up to
 * one object, unless the reason why it does not fit is the versions that readers hold.
 */
static bool may_borrow(const struct stmk_commit *commit)
{
	const struct stmk_engine *engine = commit->slot->engine;
	u64 bytes = stmk_stage_bytes(commit);

	if (commit->use == STMK_USE_GROW || commit->slot->reserved.claims)
		return false;
	return bytes <= stmk_heap_round(stmk_version_bytes(STMK_OBJECT_MAX)) &&
	       engine->collector.held_bytes < bytes / 2;
}

static int attempt_again(struct stmk_slot *slot, void *commit)
{
	return supply_and_attempt(commit, attempt(commit));
}

/* A commit that adds no data tries the headroom first, unless that is running out. */
static noinline int attempt_in_full_region(struct stmk_commit *commit, int err)
{
	struct stmk_slot *slot = commit->slot;
	struct stmk_need need = {
		.slot = slot,
		.deadline = commit->deadline,
		.attempt = attempt_again,
		.arg = commit,
	};
	struct stmk_staged *w;

	err = supply_and_attempt(commit, err);
	if (!stmk_out_of_room(err))
		return err;
	commit->use = stmk_stage_use(commit);
	if (commit->use != STMK_USE_GROW && !stmk_collect_before_headroom(slot->engine)) {
		stmk_engine_unlock(slot->engine);
		err = attempt_again(slot, commit);
	}
	if (stmk_out_of_room(err) && !stmk_full_has_lost_reads(slot)) {
		need.use = commit->use;
		stmk_for_each_staged(w, commit)
			need.bytes += w->write.op == STMK_OP_ADD ? 0 : w->write.size;
		err = stmk_full_retry(&need, err);
	}
	if (err == -ENOSPC && !stmk_full_has_lost_reads(slot) && may_borrow(commit)) {
		commit->use = STMK_USE_LOAN;
		stmk_engine_unlock(slot->engine);
		err = attempt_again(slot, commit);
	}
	if (stmk_out_of_room(err) && stmk_full_has_lost_reads(slot))
		err = stmk_full_lost_reads(slot, commit->deadline);
	/* Making room may have freed what a reader was holding past max_bytes. */
	if (slot->engine->store.overdrawn)
		stmk_store_trim(&slot->engine->store, 0);
	return err;
}

/* Counts a commit that has failed with @err, if that was for a conflict. */
static void count_failure(const struct stmk_commit *commit, int err)
{
	struct stmk_slot *slot = commit->slot;

	if ((err == -EAGAIN || commit->cause == STMK_CAUSE_GONE) &&
	    !stmk_forward_count_if_doomed(slot))
		stmk_conflict_count(slot, commit->cause, slot->blame.culprit);
}

/* A look may be due, which must come before the lock is dropped. Only a few wake-ups go first. */
static void follow_up(const struct stmk_commit *commit)
{
	struct stmk_engine *engine = commit->slot->engine;
	bool more_to_wake = stmk_wake_after_commit(commit);

	stmk_collect_after_commit(engine, commit->len);
	if (unlikely(more_to_wake))
		stmk_wake_rest(engine);
}

STMK_HOT int stmk_call_commit(struct stmk_slot *slot, struct stmk_commit_args *args)
{
	struct stmk_commit commit = {
		.slot = slot,
		.cause = STMK_CAUSE_OVERTAKEN,
		.deadline = stmk_host_deadline(args->deadline ?: STMK_NO_DEADLINE),
	};
	struct stmk_engine *engine = slot->engine;
	int err = 0;

	if (args->nr_writes)
		err = slot->writable ? stmk_stage_fetch(&commit, args) : -EROFS;
	if (args->nr_writes && !err) {
		err = attempt(&commit);
		if (unlikely(stmk_out_of_room(err)))
			err = attempt_in_full_region(&commit, err);
	} else {
		stmk_engine_lock(engine);
		err = err ?: stmk_log_live(slot, &commit.live);
	}
	if (unlikely(slot->forwarder))
		err = stmk_forward_after_commit(&commit, err);
	/* The transaction stays live, for the same call once the signal's handler has run. */
	if (unlikely(err == -ERESTARTNOINTR)) {
		stmk_collect_defer(engine);
		stmk_engine_unlock(engine);
		return err;
	}
	if (trace_stmk_abort_enabled())
		stmk_conflict_gather(slot);
	if (unlikely(err))
		count_failure(&commit, err);
	stmk_life_end(slot);
	if (commit.stamp)
		follow_up(&commit);
	else if (commit.len)
		stmk_collect_defer(engine);
	stmk_engine_unlock(engine);

	/* Pays the loan back, by freeing the versions that the commit has replaced. */
	if (unlikely(commit.use == STMK_USE_LOAN))
		stmk_collect_all(engine, 0);
	args->stamp = commit.stamp;
	if (commit.stamp && args->placed)
		stmk_stage_report(&commit, u64_to_user_ptr(args->placed));
	stmk_stage_finish(slot);
	return err;
}
