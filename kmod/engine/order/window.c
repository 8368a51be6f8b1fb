// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A laggard's followers are the writers, from its horizon on, that it has a path to.
 * After some stamp, its limit, every writer is a follower. The graph is needed only for
 * the window between the two. A limit is set
 *
 *  - by a snapshot, which counts as having read every object: all writers up to
 *    its stamp precede all later ones. Such a stamp is called a cut;
 *  - under real-time order, once all writers that overlapped the overtaker have ended;
 *  - by a budget, which acts like a snapshot at every stamp since the last look.
 */
#include "window.h"

/* The slot's transaction if that is a laggard with no limit yet, or else NULL. */
static struct stmk_node *open_laggard(const struct stmk_slot *slot)
{
	struct stmk_node *tx = slot->tracked.node;

	return tx && stmk_is_laggard(tx) && tx->limit == STMK_NEVER ? tx : NULL;
}

/*
 * Makes a cut at the stamp of each snapshot that has begun on the slot. A stamp from before
 * the last look is ignored: that snapshot starts again when it sees that the gate has moved,
 * and a cut there could make a cycle.
 */
static void note_snapshots(struct stmk_look *look, struct stmk_slot *slot)
{
	struct stmk_engine *engine = look->engine;
	const struct stmk_slot_page *page = slot->page;
	/* Pairs with the owner's release, which follows the stamp. */
	u32 count = smp_load_acquire(&page->nr_snapshots), i;
	u64 stamp;

	if (count == slot->history.snapshots)
		return;
	i = count - min_t(u32, count - slot->history.snapshots, STMK_SNAPSHOT_STAMPS);
	for (; i != count; i++) {
		stamp = READ_ONCE(page->snapshots[i % STMK_SNAPSHOT_STAMPS]);
		if (stamp < engine->journal.looked || stamp > engine->clock)
			continue;
		__set_bit(stamp - engine->journal.looked, engine->order.new_cuts);
		engine->graph.snapshot_cut = max(engine->graph.snapshot_cut, stamp);
	}
	/* Pairs with the owner's barrier before it overwrites a stamp. */
	smp_rmb();
	if (READ_ONCE(page->nr_snapshots) - slot->history.snapshots >= STMK_SNAPSHOT_STAMPS)
		look->strict = true;
	slot->history.snapshots = count;
}

void stmk_cut_snapshots(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	unsigned long size = engine->clock - engine->journal.looked + 1, at;
	struct stmk_slot *slot;
	struct stmk_node *laggard;

	stmk_assert_locked(engine);
	bitmap_zero(engine->order.new_cuts, size);
	stmk_for_each_slot(slot, engine)
		note_snapshots(look, slot);
	engine->graph.cut = max(engine->graph.cut, engine->graph.snapshot_cut);

	stmk_for_each_slot(slot, engine) {
		laggard = open_laggard(slot);
		if (!laggard)
			continue;
		at = max(laggard->first, engine->journal.looked) - engine->journal.looked;
		at = find_next_bit(engine->order.new_cuts, size, at);
		if (at < size)
			laggard->limit = engine->journal.looked + at;
	}
}

/* A strict look may have lost edges into a laggard, so make it follow all that it might. */
static void follow_all_before(struct stmk_engine *engine, struct stmk_node *node)
{
	if (node->horizon <= engine->journal.looked && stmk_mode_reads_past(node->mode))
		stmk_graph_raise(&engine->graph, node, node->horizon - 1);
}

/*
 * Fixes the order of the commits since the last look as that of their stamps, so that
 * none of them needs a node. This cannot make a cycle: only a look reorders, so no path
 * leads from one of them to an earlier writer.
 */
void stmk_cut_strict(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	struct stmk_slot *slot;
	struct stmk_node *node;

	stmk_assert_locked(engine);
	engine->graph.cut = engine->clock;
	stmk_for_each_slot(slot, engine) {
		if (slot->scan.old)
			follow_all_before(engine, stmk_node(&engine->graph, slot->scan.old));
		node = slot->tracked.node;
		if (!node || !stmk_is_laggard(node))
			continue;
		node->limit = min(node->limit, max(node->first - 1, engine->journal.looked));
		follow_all_before(engine, node);
	}
}

static bool may_write(const struct stmk_node *tx)
{
	if (!tx || !(tx->flags & STMK_NODE_LIVE) || tx->mode == STMK_TX_READ_ONLY)
		return false;
	return tx->mode == STMK_TX_REORDER ? tx->limit == STMK_NEVER : !stmk_overtaken(tx);
}

/* The last writer that began before @stamp, or a bound on it. */
static u64 last_overlapping(const struct stmk_engine *engine, u64 stamp)
{
	u32 i = engine->journal.commits.len;

	while (i && engine->journal.commits.at[i - 1].began >= stamp)
		i--;
	return engine->journal.looked + i;
}

/*
 * A transaction that began at @since may commit under a blind write that was made later.
 * It then precedes all that the blind writer precedes. Returns the earliest stamp that
 * it can come to precede in this way.
 */
static u64 find_blind_window(const struct stmk_engine *engine, u64 since)
{
	const struct stmk_graph *graph = &engine->graph;
	const struct stmk_node *node;
	u64 from = STMK_NEVER, reach = STMK_NEVER;
	u32 i;

	for (i = engine->journal.commits.len; i && engine->journal.looked + i > since; i--)
		if (engine->journal.commits.at[i - 1].blind)
			from = engine->journal.looked + i;

	for (i = graph->writers.len; i; i--) {
		node = stmk_node(graph, graph->writers.at[i - 1].node);
		if (node->stamp <= since && node->stamp < from)
			break;
		reach = min3(reach, node->stamp, node->horizon);
		if (node->stamp >= from || node->flags & STMK_NODE_BLIND)
			from = min(from, reach);
	}
	return from;
}

/* The search passes every writer since, so its answer is kept until a reordering spoils it. */
static u64 blind_window(struct stmk_engine *engine, u64 since)
{
	struct stmk_order *order = &engine->order;

	if (engine->journal.last_blind <= since)
		return STMK_NEVER;
	if (order->blind_since != since || order->blind_from == STMK_NEVER) {
		order->blind_since = since;
		order->blind_from = find_blind_window(engine, since);
	}
	return order->blind_from;
}

void stmk_find_windows(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	u64 oldest_writer = STMK_NEVER, oldest_reorder = STMK_NEVER;
	struct stmk_slot *slot;
	struct stmk_node *laggard;

	stmk_assert_locked(engine);
	stmk_for_each_slot(slot, engine) {
		if (!may_write(slot->tracked.node))
			continue;
		oldest_writer = min(oldest_writer, slot->tracked.node->began);
		if (slot->tracked.node->mode == STMK_TX_REORDER)
			oldest_reorder = min(oldest_reorder, slot->tracked.node->began);
	}

	look->windows.len = 0;
	look->blind_from = STMK_NEVER;
	if (oldest_reorder != STMK_NEVER)
		look->blind_from = blind_window(engine, max(oldest_reorder, engine->graph.cut));
	look->floor = look->blind_from;
	engine->order.open = look->blind_from != STMK_NEVER;
	if (engine->order.open)
		stmk_windows_add(&look->windows, look->blind_from, STMK_NEVER);

	stmk_for_each_slot(slot, engine) {
		laggard = slot->tracked.node;
		if (!laggard || !stmk_is_laggard(laggard))
			continue;
		if (laggard->limit == STMK_NEVER && engine->graph.real_time &&
		    laggard->first <= oldest_writer)
			laggard->limit = last_overlapping(engine, laggard->first);
		stmk_windows_add(&look->windows, laggard->horizon, laggard->limit);
		look->floor = min(look->floor, laggard->horizon);
		engine->order.open |= laggard->limit == STMK_NEVER;
	}
}
