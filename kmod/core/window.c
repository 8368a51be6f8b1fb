// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Which part of history can still matter.
 *
 * A root's followers are the writers from its horizon on that it has a path to.
 * From some stamp, its limit, that is all of them, and the graph is no longer
 * needed. A limit is set
 *
 *  - by a snapshot, which counts as having read every object: all writers up to
 *    its stamp precede all later ones. Such a stamp is called a cut;
 *  - under real-time order, once all writers that overlapped the overtaker have ended;
 *  - by a budget, which acts like a snapshot at every stamp since the last look.
 */
#include "engine.h"

static struct stmk_node *open_root(const struct stmk_slot *slot)
{
	struct stmk_node *tx = slot->tx;

	return tx && stmk_is_root(tx) && tx->limit == STMK_NEVER ? tx : NULL;
}

/*
 * A stamp from before the last look belongs to a snapshot that came late, and
 * that starts again when it sees the gate. To honour it could make a cycle.
 */
static void note_snapshots(struct stmk_look *look, struct stmk_slot *slot)
{
	struct stmk_region *region = look->region;
	const struct stmk_slot_page *page = slot->page;
	/* Pairs with the owner's release, which follows the stamp. */
	u32 count = smp_load_acquire(&page->nr_snapshots), i;
	u64 stamp;

	if (count == slot->snapshots)
		return;
	i = count - min_t(u32, count - slot->snapshots, STMK_SNAPSHOT_STAMPS);
	for (; i != count; i++) {
		stamp = READ_ONCE(page->snapshots[i % STMK_SNAPSHOT_STAMPS]);
		if (stamp < region->looked || stamp > region->clock)
			continue;
		__set_bit(stamp - region->looked, region->cuts);
		region->snapshot = max(region->snapshot, stamp);
	}
	/* Pairs with the owner's barrier before it overwrites a stamp. */
	smp_rmb();
	if (READ_ONCE(page->nr_snapshots) - slot->snapshots >= STMK_SNAPSHOT_STAMPS)
		look->strict = true;
	slot->snapshots = count;
}

void stmk_cut_snapshots(struct stmk_look *look)
{
	struct stmk_region *region = look->region;
	unsigned long size = region->clock - region->looked + 1, at;
	struct stmk_slot *slot;
	struct stmk_node *root;

	bitmap_zero(region->cuts, size);
	stmk_for_each_slot(slot, region)
		note_snapshots(look, slot);
	region->cut = max(region->cut, region->snapshot);

	stmk_for_each_slot(slot, region) {
		root = open_root(slot);
		if (!root)
			continue;
		at = max(root->first, region->looked) - region->looked;
		at = find_next_bit(region->cuts, size, at);
		if (at < size)
			root->limit = region->looked + at;
	}
}

/* Stands in for the edges into an overtaken reader that may have been lost. */
static void follow_all_before(struct stmk_region *region, struct stmk_node *node)
{
	if (node->horizon <= region->looked && stmk_mode_reads_past(node->mode))
		stmk_graph_raise(&region->graph, node, node->horizon - 1);
}

/*
 * Orders the commits since the last look by their stamps, so that whatever part
 * of them is in the graph, none is needed. No cycle comes of it: only a look
 * reorders, and so no path leads from one of them to an earlier writer.
 */
void stmk_cut_strict(struct stmk_look *look)
{
	struct stmk_region *region = look->region;
	struct stmk_slot *slot;

	region->cut = region->clock;
	stmk_for_each_slot(slot, region) {
		if (slot->scan.old)
			follow_all_before(region, stmk_node(&region->graph, slot->scan.old));
		if (!slot->tx || !stmk_is_root(slot->tx))
			continue;
		slot->tx->limit = min(slot->tx->limit, max(slot->tx->first - 1, region->looked));
		follow_all_before(region, slot->tx);
	}
}

static bool may_write(const struct stmk_node *tx)
{
	if (!tx || !(tx->flags & STMK_NODE_LIVE) || tx->mode == STMK_TX_READ_ONLY)
		return false;
	return tx->mode == STMK_TX_REORDER ? tx->limit == STMK_NEVER : !stmk_overtaken(tx);
}

/* The last writer that began before @stamp, or a bound on it. */
static u64 last_overlapping(const struct stmk_region *region, u64 stamp)
{
	u32 i = region->journal.commits.len;

	while (i && region->journal.commits.at[i - 1].began >= stamp)
		i--;
	return region->looked + i;
}

/*
 * A commit may go under a blind write made since it began, and then precedes all
 * that its writer does. Returns the earliest stamp that this can reach.
 */
static u64 find_blind_window(const struct stmk_region *region, u64 since)
{
	const struct stmk_graph *graph = &region->graph;
	const struct stmk_node *node;
	u64 from = STMK_NEVER, reach = STMK_NEVER;
	u32 i;

	for (i = region->journal.commits.len; i && region->looked + i > since; i--)
		if (region->journal.commits.at[i - 1].blind)
			from = region->looked + i;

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
static u64 blind_window(struct stmk_region *region, u64 since)
{
	struct stmk_blind *blind = &region->blind;

	if (blind->last <= since)
		return STMK_NEVER;
	if (blind->since != since || blind->from == STMK_NEVER) {
		blind->since = since;
		blind->from = find_blind_window(region, since);
	}
	return blind->from;
}

void stmk_find_windows(struct stmk_look *look)
{
	struct stmk_region *region = look->region;
	u64 oldest_writer = STMK_NEVER, oldest_reorder = STMK_NEVER;
	struct stmk_slot *slot;
	struct stmk_node *root;

	stmk_for_each_slot(slot, region) {
		if (!may_write(slot->tx))
			continue;
		oldest_writer = min(oldest_writer, slot->tx->began);
		if (slot->tx->mode == STMK_TX_REORDER)
			oldest_reorder = min(oldest_reorder, slot->tx->began);
	}

	look->windows.len = 0;
	look->blind_from = STMK_NEVER;
	if (oldest_reorder != STMK_NEVER)
		look->blind_from = blind_window(region, max(oldest_reorder, region->cut));
	look->floor = look->blind_from;
	region->open = look->blind_from != STMK_NEVER;
	if (region->open)
		stmk_windows_add(&look->windows, look->blind_from, STMK_NEVER);

	stmk_for_each_slot(slot, region) {
		root = slot->tx;
		if (!root || !stmk_is_root(root))
			continue;
		if (root->limit == STMK_NEVER && region->graph.real_time &&
		    root->first <= oldest_writer)
			root->limit = last_overlapping(region, root->first);
		stmk_windows_add(&look->windows, root->horizon, root->limit);
		look->floor = min(look->floor, root->horizon);
		region->open |= root->limit == STMK_NEVER;
	}
}

/*
 * Gives the followers of @slot's root that are known without a walk. Returns
 * whether those are all, as of the last look.
 */
bool stmk_root_recall(const struct stmk_slot *slot, struct stmk_walk *walk)
{
	*walk = (struct stmk_walk){ .first = slot->tx->first, .limit = slot->tx->limit };
	if (!slot->node)
		return true;
	walk->memo = stmk_memo_bit(&slot->region->graph, slot->node);
	return walk->memo;
}

/* Finds the followers of @slot's root, which makes its marks exact. */
void stmk_root_walk(struct stmk_slot *slot, struct stmk_walk *walk)
{
	struct stmk_graph *graph = &slot->region->graph;
	struct stmk_node *tx = slot->tx;

	if (!stmk_root_recall(slot, walk)) {
		stmk_walk_start(graph, walk, slot->node);
		stmk_memo_consider(graph, walk);
	}
	tx->first = walk->first;
	tx->horizon = walk->first;
	tx->limit = walk->limit;
}

/*
 * A reordering has given the writer stamped @through a path back to @first. Any
 * root overtaken by then may have that path too, which its next walk will tell.
 */
void stmk_roots_inherit(struct stmk_region *region, u64 through, u64 first)
{
	struct stmk_slot *slot;

	if (through >= region->blind.from && first < region->blind.from)
		region->blind.from = STMK_NEVER;
	stmk_for_each_slot(slot, region)
		if (slot->tx && stmk_is_root(slot->tx) && slot->tx->horizon <= through)
			slot->tx->horizon = min(slot->tx->horizon, first);
}
