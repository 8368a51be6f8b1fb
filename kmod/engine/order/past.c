// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A laggard reads the latest version whose writer does not follow it (Perelman, Fan and
 * Keidar, "On Maintaining Multiple Versions in STM", design principle 3).
 */
#include "engine/transaction/read.h"
#include "laggard.h"
#include "look.h"
#include "past.h"
#include "window.h"

/* Whether the writer of @cell follows @tx by its stamps alone. */
static bool plainly_follows(const struct stmk_engine *engine, const struct stmk_node *tx, u32 cell)
{
	u64 stamp = stmk_version(&engine->store, cell)->stamp;

	return stamp > tx->limit || stamp == tx->first ||
	       (engine->graph.real_time && stmk_version_began(&engine->store, cell) >= tx->first);
}

/*
 * There is no memory for an edge into the slot's laggard. It matters only to a commit in the
 * past, which a cut rules out, and to another laggard whose window meets this one's. If there
 * is one of those, nothing is left but to run again.
 */
static int do_without_edge(struct stmk_look *look, const struct stmk_slot *own)
{
	const struct stmk_node *tx = own->tracked.node, *other;
	struct stmk_slot *slot;

	stmk_cut_strict(look);
	stmk_for_each_slot(slot, look->engine) {
		other = slot->tracked.node;
		if (slot != own && other && stmk_is_laggard(other) &&
		    other->horizon <= min(other->limit, tx->limit) && other->limit >= tx->first)
			return -EAGAIN;
	}
	return 0;
}

/*
 * The laggard reads a version whose writer committed after one that it precedes. So that
 * writer now comes before the earlier one: this read has reordered them.
 */
static int read_reorders(struct stmk_look *look, struct stmk_slot *slot, u64 ref, u64 stamp)
{
	struct stmk_engine *engine = slot->engine;
	struct stmk_graph *graph = &engine->graph;
	u32 writer = stmk_graph_writer(graph, stamp);
	struct stmk_node *node;

	if (!writer || stmk_graph_has_edge(graph, writer, slot->tracked.cell))
		return 0;
	if (!stmk_graph_reserve_edges(graph, 1, STMK_USE_LIVE))
		stmk_graph_add_edge(graph, writer, slot->tracked.cell, STMK_EDGE_WRITE_READ, ref);
	else if (do_without_edge(look, slot))
		return -EAGAIN;
	stmk_graph_release_edges(graph);
	node = stmk_node(graph, writer);
	node->horizon = min(node->horizon, slot->tracked.node->first);
	stmk_laggards_inherit(engine, stamp, slot->tracked.node->first);
	trace_stmk_reorder(slot, ref, stamp, slot->tracked.node->first);
	return 0;
}

/* Makes a look, and chooses the version by the whole graph. */
int stmk_past_read_by_graph(struct stmk_slot *slot, u64 ref, u32 *cell)
{
	struct stmk_engine *engine = slot->engine;
	const struct stmk_store *store = &engine->store;
	struct stmk_look look;
	struct stmk_walk walk;
	int err = 0;

	stmk_look_begin(&look, engine, STMK_LOOK_REORDER);
	*cell = stmk_latest(&engine->table, ref);
	if (slot->tracked.node && stmk_is_laggard(slot->tracked.node)) {
		stmk_laggard_walk(slot, &walk);
		while (*cell && stmk_walk_has_writer(&engine->graph, &walk,
						     stmk_version_stamp(store, *cell)))
			*cell = stmk_version(store, *cell)->older;
		if (stmk_version_stamp(store, *cell) >= walk.first)
			err = read_reorders(&look, slot, ref, stmk_version_stamp(store, *cell));
	}
	stmk_look_end(&look);
	/* That look may have revoked it. */
	if (slot->tracked.revoked)
		return stmk_read_check_horizon(slot, ref, *cell);
	return err;
}

/*
 * Moves *@cell down from the latest version to the one that the laggard must read. That
 * takes no look if the graph has the answer already, and the read would add no edge to it.
 */
int stmk_past_read(struct stmk_slot *slot, u64 ref, u32 *cell)
{
	struct stmk_engine *engine = slot->engine;
	struct stmk_graph *graph = &engine->graph;
	struct stmk_walk known;
	u64 stamp;

	stmk_assert_locked(engine);
	stmk_laggard_recall(slot, &known);
	for (; *cell; *cell = stmk_version(&engine->store, *cell)->older) {
		stamp = stmk_version(&engine->store, *cell)->stamp;
		if (plainly_follows(engine, slot->tracked.node, *cell) ||
		    (known.memo && stmk_walk_has_writer(graph, &known, stamp)))
			continue;
		if (stamp < slot->tracked.node->horizon ||
		    stmk_graph_has_edge(graph, stmk_graph_writer(graph, stamp), slot->tracked.cell))
			return 0;
		return stmk_past_read_by_graph(slot, ref, cell);
	}
	return 0;
}
