// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Data comes first. A call that lacks room tries these in turn, the least harmful first:
 *
 *  1. the extra room for old versions, if the region has any, and a collection;
 *  2. one that gives up what is kept only for reordering, and taking back published values;
 *  3. revoking the transactions that hold versions which they have not read;
 *  4. freezing those with the most reads, and waking the sleepers that have many;
 *  5. waiting for those that would have to give way, but have done so before.
 *
 * Each disturbs the other members, and so is skipped if it cannot help.
 */
#include "engine/collect/collect.h"
#include "engine/collect/extra.h"
#include "engine/collect/plan.h"
#include "engine/forward/forward.h"
#include "engine/transaction/gate.h"
#include "engine/wait/event.h"
#include "engine/wait/wake.h"
#include "full.h"

/* Others go on taking room meanwhile, so one call makes only so many collections. */
#define ROUNDS_MAX	32
/* Readers end without telling the kernel, so a call that waits for one has to poll. */
#define POLL_NS		(500 * NSEC_PER_USEC)

static u64 whole_pages(u64 bytes)
{
	return bytes >> PAGE_SHIFT << PAGE_SHIFT;
}

/* Whether freeing @bytes should leave enough pages. A cgroup or a quota cannot be asked. */
static bool would_fit(const struct stmk_need *need, u64 bytes)
{
	const struct stmk_store *store = &need->slot->engine->store;

	if (!bytes || need->err != -ENOSPC)
		return bytes;
	return store->nr_used + (need->bytes >> PAGE_SHIFT ?: 1) <=
	       stmk_store_limit(store, need->use) + (PAGE_ALIGN(bytes) >> PAGE_SHIFT);
}

/* Whether the data alone leaves too little room, however well it were packed. */
static bool is_hopeless(const struct stmk_need *need)
{
	const struct stmk_engine *engine = need->slot->engine;
	u64 pages = stmk_store_limit(&engine->store, need->use);

	return need->err == -ENOSPC && need->use == STMK_USE_GROW &&
	       engine->heap.bytes + need->bytes + engine->counts.objects * sizeof(u64) >
	       (pages << PAGE_SHIFT) + stmk_old_held(&engine->old) +
	       stmk_graph_bytes(&engine->graph);
}

/* A sleeper that is woken reads again, and is frozen if there is no room for that. */
static bool wake_long_sleepers(const struct stmk_need *need)
{
	struct stmk_engine *engine = need->slot->engine;
	struct stmk_slot *slot;
	u64 bytes = 0;

	stmk_for_each_slot(slot, engine)
		if (slot->sleeper.node)
			bytes += stmk_node_bytes(stmk_node(&engine->graph, slot->sleeper.node));
	if (bytes < PAGE_SIZE || !would_fit(need, bytes))
		return false;
	stmk_for_each_slot(slot, engine)
		if (slot->sleeper.node)
			list_move_tail(&slot->to_wake, &engine->slots.to_wake);
	if (stmk_wake_some(engine))
		stmk_wake_rest(engine);
	return true;
}

/* Has others give way in the next look. Returns whether that look is worth making. */
static bool ask_others(struct stmk_need *need)
{
	struct stmk_engine *engine = need->slot->engine;
	u64 bytes;

	if (engine->old.bytes && stmk_yield_ask_versions(&need->asking))
		return true;
	bytes = stmk_yield_read_bytes(&need->asking);
	if (bytes >= PAGE_SIZE && would_fit(need, bytes) && stmk_yield_ask_reads(&need->asking))
		return true;
	if (wake_long_sleepers(need))
		return true;
	/* Since the collection, a holder may have ended, or others may have left more to free. */
	if (stmk_plan_stands(engine))
		return would_fit(need, whole_pages(engine->old.fresh_bytes));
	return would_fit(need, engine->old.bytes + whole_pages(stmk_graph_bytes(&engine->graph)));
}

static int await_others(struct stmk_need *need)
{
	u64 until = min(need->deadline, ktime_get_ns() + POLL_NS);
	int err = stmk_event_wait(need->slot, &need->slot->sleeper.woken, until, false);

	if (err && (err != -ETIMEDOUT || until == need->deadline))
		return err;
	stmk_collect_if_changed(need->slot->engine);
	return 0;
}

/* Takes the next step. Gives 0 if the call should be tried again, or else the call's error. */
static int make_room(struct stmk_need *need)
{
	struct stmk_engine *engine = need->slot->engine;

	if (need->err == -ENOSPC && need->raises++ < ROUNDS_MAX &&
	    stmk_extra_raise(engine, need->use))
		return 0;
	if (!need->collected) {
		need->collected = true;
		stmk_collect_if_changed(engine);
		return 0;
	}
	if (engine->order.open && !need->strict) {
		need->strict = true;
		stmk_collect(engine, STMK_LOOK_STRICT);
		return 0;
	}
	if (need->rounds < ROUNDS_MAX && stmk_forward_withdraw_untaken(engine)) {
		need->rounds++;
		return 0;
	}
	if (is_hopeless(need))
		return need->err;
	need->asking.waits = false;
	if (need->rounds < ROUNDS_MAX && ask_others(need)) {
		need->rounds++;
		stmk_collect(engine, 0);
		return 0;
	}
	return need->asking.waits ? await_others(need) : need->err;
}

/*
 * Goes on from an attempt that failed with @err for lack of room. Call with the lock held.
 * It is dropped for a while, and held again on return.
 */
int stmk_full_retry(struct stmk_need *need, int err)
{
	struct stmk_engine *engine = need->slot->engine;
	u32 looks = STMK_GATE_LOOKS(engine->gate.value);

	stmk_assert_locked(engine);
	need->asking.slot = need->slot;
	while (stmk_out_of_room(err)) {
		need->err = err;
		err = make_room(need);
		if (err)
			break;
		/* A quota or a cgroup counts the pages that are idle, too. */
		if (need->err != -ENOSPC)
			stmk_collect_trim(engine, 0);
		stmk_engine_unlock(engine);
		err = need->attempt(need->slot, need->arg);
	}
	if (stmk_out_of_room(err) && looks != STMK_GATE_LOOKS(engine->gate.value))
		stmk_gate_charge_vain_look(engine);
	/* The pages that it took on the way may be all that its cgroup or its owner had left. */
	if (err == -ENOMEM || err == -EDQUOT)
		stmk_collect_trim(engine, 0);
	return err;
}

/* Whether there was no room for the reads of the slot's live transaction. */
bool stmk_full_has_lost_reads(const struct stmk_slot *slot)
{
	struct stmk_live live;

	return stmk_out_of_room(slot->tracked.error) && !stmk_log_live(slot, &live) && live.node;
}

/*
 * For the commit of a transaction whose reads there was no room for. If others were in the way,
 * they give way and this gives -EAGAIN. Otherwise it gives the error that the reads met.
 */
int stmk_full_lost_reads(struct stmk_slot *slot, u64 deadline)
{
	/* It is not known how much the reads need, so this acts as for a full cgroup. */
	struct stmk_need need = {
		.slot = slot,
		.deadline = deadline,
		.asking.slot = slot,
		.err = -ENOMEM,
	};
	int lacked = slot->tracked.error, err = 0;

	stmk_assert_locked(slot->engine);
	if (!stmk_yield_rerun(slot))
		return lacked;
	while (!err)
		err = make_room(&need);
	return err == need.err ? -EAGAIN : err;
}
