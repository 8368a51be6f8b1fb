// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/transaction/gate.h"
#include "engine/transaction/log.h"
#include "footprint.h"
#include "yield.h"

static struct stmk_node *live_node(const struct stmk_slot *slot)
{
	struct stmk_node *node = slot->tracked.node;

	return node && node->flags & STMK_NODE_LIVE ? node : NULL;
}

/* The slot's snapshot word, if that snapshot is behind the clock and may be revoked; else 0. */
static u64 yielding_snapshot(const struct stmk_slot *slot)
{
	/* Pairs with the release that begins a snapshot, after its terms are set. */
	u64 snapshot = smp_load_acquire(&slot->page->snapshot);

	if (slot->closed || slot->tracked.node || snapshot - 1 >= slot->engine->clock ||
	    snapshot == slot->footprint.snapshot)
		return 0;
	return READ_ONCE(slot->page->terms) & STMK_YIELDS ? snapshot : 0;
}

/* A number that tells the slot's tracked transaction from its others, and from its snapshots. */
static u64 name_tracked(const struct stmk_slot *slot)
{
	return BIT_ULL(63) | slot->tracked.begin;
}

/*
 * Whether the transaction with @name, which has given way @times already, must do so now.
 * Its patience runs from when it is first asked, and no call waits longer than the most.
 */
static bool ask(struct stmk_asking *asking, struct stmk_slot *slot, u64 name, u32 times)
{
	struct stmk_yielding *yielding = &slot->yielding;
	u64 now = ktime_get_ns();

	if (times > STMK_YIELDS_MAX)
		return false;
	if (yielding->asked != name) {
		yielding->asked = name;
		yielding->asked_at = now;
		yielding->freeze = false;
		yielding->revoke = false;
	}
	if (!times)
		return true;
	asking->since = asking->since ?: now;
	if (now - min(yielding->asked_at, asking->since) >=
	    STMK_LEASE_MAX_NS >> (STMK_YIELDS_MAX - times))
		return true;
	asking->waits = true;
	return false;
}

static bool ask_to_revoke(struct stmk_asking *asking, struct stmk_slot *slot)
{
	const struct stmk_node *node = live_node(slot);
	u64 snapshot = yielding_snapshot(slot);

	if (!snapshot)
		return node && stmk_is_laggard(node) && node->first <= slot->engine->clock &&
		       stmk_may_revoke(slot) &&
		       ask(asking, slot, name_tracked(slot), slot->yielding.times);
	if (!ask(asking, slot, snapshot, STMK_YIELDED(READ_ONCE(slot->page->terms))))
		return false;
	/* Its owner finds this with the next value of the gate, and then reads no more. */
	WRITE_ONCE(slot->page->revoked, snapshot);
	return true;
}

/* Asks all that hold versions which they have not read, and that may be revoked. */
bool stmk_yield_ask_versions(struct stmk_asking *asking)
{
	struct stmk_slot *slot;
	bool any = false;

	stmk_assert_locked(asking->slot->engine);
	stmk_for_each_slot(slot, asking->slot->engine) {
		if (slot == asking->slot || !ask_to_revoke(asking, slot))
			continue;
		slot->yielding.revoke = true;
		any = true;
	}
	return any;
}

/*
 * How many reads the slot could give up. A short transaction that cannot be revoked is better
 * left alone: once frozen, it would hold far more in old versions than it does in reads.
 */
static u32 spare_reads(const struct stmk_asking *asking, const struct stmk_slot *slot)
{
	const struct stmk_node *node = live_node(slot);

	if (!node || slot == asking->slot || slot->tracked.error ||
	    slot->yielding.times > STMK_YIELDS_MAX)
		return 0;
	return node->nr_reads > STMK_FEW_READS || stmk_may_revoke(slot) ? node->nr_reads : 0;
}

/* The most memory that stmk_yield_ask_reads() can gain, however often it is called. */
u64 stmk_yield_read_bytes(const struct stmk_asking *asking)
{
	struct stmk_slot *slot;
	u64 reads = 0;

	stmk_assert_locked(asking->slot->engine);
	stmk_for_each_slot(slot, asking->slot->engine)
		reads += spare_reads(asking, slot);
	return reads * sizeof(struct stmk_reader);
}

/* Asks the transaction with the most reads, and those with over half as many. */
bool stmk_yield_ask_reads(struct stmk_asking *asking)
{
	struct stmk_engine *engine = asking->slot->engine;
	struct stmk_slot *slot;
	u32 most = 0;

	stmk_assert_locked(engine);
	stmk_for_each_slot(slot, engine)
		if (spare_reads(asking, slot) > most &&
		    ask(asking, slot, name_tracked(slot), slot->yielding.times))
			most = spare_reads(asking, slot);
	stmk_for_each_slot(slot, engine)
		if (most && spare_reads(asking, slot) > most / 2 &&
		    ask(asking, slot, name_tracked(slot), slot->yielding.times))
			slot->yielding.freeze = true;
	return most;
}

/*
 * The slot's transaction wants to commit, and there was no room for its reads. Returns whether
 * it should run again, because others were in the way. It then has the first claim on the room.
 */
bool stmk_yield_rerun(struct stmk_slot *slot)
{
	stmk_assert_locked(slot->engine);
	if (slot->yielding.crowded && slot->yielding.times < STMK_YIELDS_MAX) {
		slot->yielding.times++;
		return true;
	}
	slot->yielding.times = 0;
	return false;
}

/* Moves up to @budget reads of frozen transactions out of the table. True while some remain. */
bool stmk_yield_shed(struct stmk_engine *engine, u64 budget)
{
	struct stmk_slot *slot;
	struct stmk_node *node;
	u64 ref;

	stmk_assert_locked(engine);
	if (!engine->order.shedding)
		return false;
	stmk_for_each_slot(slot, engine) {
		node = slot->tracked.error ? live_node(slot) : NULL;
		while (node && node->reads) {
			if (!budget--)
				return true;
			ref = stmk_graph_drop_read(&engine->graph, node);
			if (stmk_may_revoke(slot))
				stmk_footprint_add(slot, ref);
		}
	}
	engine->order.shedding = false;
	return false;
}

/* *@fenced says whether this look has forced a fence for snapshots already. */
static void revoke_snapshot(struct stmk_slot *slot, bool *fenced)
{
	u64 snapshot = slot->yielding.asked;
	struct mem_cgroup *caller;

	if (yielding_snapshot(slot) != snapshot)
		return;
	if (!*fenced && !(READ_ONCE(slot->page->terms) & STMK_TRAIL_FENCED)) {
		*fenced = stmk_gate_force_fence(slot->engine);
		if (!*fenced)
			return;
	}
	/* The footprint is charged to the slot's owner, as its reads would be. */
	caller = set_active_memcg(slot->writable ? READ_ONCE(slot->owner.memcg) :
						   slot->engine->memcg);
	stmk_footprint_copy_trail(slot);
	set_active_memcg(caller);
	stmk_footprint_keep(slot, snapshot - 1, snapshot - 1);
	slot->footprint.snapshot = snapshot;
}

/* Deals with the snapshots, and forgets what was asked of transactions that have ended. */
void stmk_yield_begin_look(struct stmk_look *look)
{
	struct stmk_yielding *yielding;
	struct stmk_slot *slot;
	bool fenced = false;
	u64 snapshot;

	stmk_assert_locked(look->engine);
	stmk_for_each_slot(slot, look->engine) {
		yielding = &slot->yielding;
		/* Pairs with the release that ends a snapshot. */
		snapshot = slot->closed ? 0 : smp_load_acquire(&slot->page->snapshot);
		if (slot->footprint.snapshot && slot->footprint.snapshot != snapshot)
			stmk_footprint_destroy(&slot->footprint);
		if (yielding->revoke)
			revoke_snapshot(slot, &fenced);
		if (!live_node(slot) || yielding->asked != name_tracked(slot)) {
			yielding->freeze = false;
			yielding->revoke = false;
		}
		look->claimed |= yielding->times && live_node(slot) && !slot->tracked.error &&
				 slot->tracked.node->mode != STMK_TX_READ_ONLY;
	}
}

/* From now on only its footprint keeps versions for it, and it acts as under STMK_TX_RESTART. */
static void revoke_tracked(struct stmk_slot *slot)
{
	struct stmk_node *tx = slot->tracked.node;
	u64 from = tx->first - 1, until = from;

	if (stmk_is_laggard(tx)) {
		until = min(tx->limit, slot->engine->clock);
		from = min(tx->horizon - 1, until);
		tx->horizon = from + 1;
	}
	stmk_footprint_keep(slot, from, until);
	tx->flags &= ~STMK_NODE_FROZEN;
	if (stmk_mode_reads_past(tx->mode))
		tx->mode = STMK_TX_RESTART;
	slot->tracked.error = -EAGAIN;
	slot->tracked.revoked = true;
}

/* Whether it might have had room, but for what other transactions hold. */
static bool is_crowded(const struct stmk_engine *engine, const struct stmk_node *tx)
{
	u64 own = stmk_node_bytes(tx), all = stmk_graph_bytes(&engine->graph) + engine->old.bytes;

	return all >= own + max_t(u64, PAGE_SIZE, own / 16);
}

/*
 * Freezes the slot's live transaction, whose reads from @pos on are not yet drained. It goes on
 * as a snapshot at the newest stamp that it has seen, and a commit of writes fails with @err.
 */
void stmk_yield_freeze(struct stmk_look *look, struct stmk_slot *slot, u32 pos, int err)
{
	struct stmk_engine *engine = look->engine;
	struct stmk_node *tx = slot->tracked.node;
	u64 view = max(tx->began, engine->journal.looked);
	struct stmk_log_entry read;

	stmk_assert_locked(engine);
	look->strict = true;
	engine->order.shedding = true;
	slot->tracked.error = err;
	slot->yielding.crowded = is_crowded(engine, tx);
	/* One that only reads loses nothing by this, and so earns no patience. */
	slot->yielding.times += err == -EAGAIN && tx->mode != STMK_TX_READ_ONLY;
	/* If it was overtaken before the last look, its view is fixed already. */
	if (tx->first <= engine->journal.looked) {
		/* No versions have been kept for it to go on with, unless it is a laggard. */
		if (!stmk_is_laggard(tx))
			revoke_tracked(slot);
		return;
	}
	for (; pos != slot->scan.end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (stmk_log_is_read(&read))
			view = max(view, min(read.stamp, engine->clock));
	}
	tx->flags |= STMK_NODE_FROZEN;
	tx->first = min(tx->first, view + 1);
	tx->horizon = tx->first;
	tx->limit = tx->first - 1;
}

/* Revokes the laggards that were asked. They have been frozen, so each has its limit by now. */
void stmk_yield_revoke(struct stmk_look *look)
{
	struct stmk_slot *slot;

	stmk_assert_locked(look->engine);
	stmk_for_each_slot(slot, look->engine) {
		if (!slot->yielding.revoke || !live_node(slot) ||
		    !stmk_is_laggard(slot->tracked.node))
			continue;
		/* One that has just been frozen for this has been counted. */
		slot->yielding.times += slot->tracked.error != -EAGAIN;
		revoke_tracked(slot);
	}
}
