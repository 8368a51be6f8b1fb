// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "drain.h"
#include "engine/transaction/conflict.h"
#include "engine/transaction/gate.h"
#include "engine/transaction/log.h"
#include "engine/transaction/marks.h"
#include "engine/transaction/slot.h"
#include "window.h"
#include "yield.h"

/* How many reads that are no longer needed one look frees. One that adds many frees some more. */
#define REAP_BATCH	4096

/* Live transactions are added whatever the budgets, so these can be passed when they finish. */
static bool graph_over_budget(const struct stmk_engine *engine)
{
	return engine->graph.nodes.len > STMK_BUDGET_NODES + 2 * engine->slots.nr_open[true] ||
	       engine->graph.nr_finished_reads > STMK_BUDGET_READS ||
	       stmk_graph_over_share(&engine->graph);
}

/*
 * The collector reports here when the versions kept for the blind window that starts at
 * @blind_from are over their budget, and reports 0 when they are not.
 */
void stmk_look_note_costly(struct stmk_engine *engine, u64 blind_from)
{
	stmk_assert_locked(engine);
	engine->order.costly_from = blind_from;
}

static bool must_be_strict(const struct stmk_engine *engine, unsigned int flags)
{
	return engine->order.open && (flags & STMK_LOOK_STRICT || graph_over_budget(engine) ||
				      engine->order.costly_from > engine->graph.cut);
}

static void prune(struct stmk_look *look, unsigned int flags)
{
	struct stmk_engine *engine = look->engine;
	struct stmk_graph *graph = &engine->graph;
	u32 pruned = engine->order.pruned;
	struct stmk_slot *slot;

	/* Pruning passes the whole graph, so a graph that stays large is left to grow a while. */
	if (look->windows.len && !look->strict && !(flags & STMK_LOOK_PRUNE) &&
	    !graph_over_budget(engine) &&
	    graph->nodes.len < pruned + min(pruned, STMK_BUDGET_NODES / 8U))
		return;
	stmk_graph_prune(graph, &look->windows);
	engine->order.pruned = graph->nodes.len;
	stmk_for_each_slot(slot, engine)
		if (slot->history.last &&
		    stmk_node(graph, slot->history.last)->flags & STMK_NODE_DROPPED)
			slot->history.last = 0;
}

/* Closes the gate and brings the graph up to date. It stays so until stmk_look_end(). */
void stmk_look_begin(struct stmk_look *look, struct stmk_engine *engine, unsigned int flags)
{
	stmk_assert_locked(engine);
	look->engine = engine;
	look->strict = must_be_strict(engine, flags);
	look->claimed = false;
	look->reads = 0;
	look->old_cut = engine->graph.cut;
	look->readers_fence = stmk_gate_close(engine, flags & STMK_LOOK_REORDER);

	stmk_yield_begin_look(look);
	stmk_drain_live(look);
	stmk_cut_snapshots(look);
	if (!look->strict)
		stmk_find_windows(look);
	stmk_drain_finished(look);
	if (look->strict)
		stmk_cut_strict(look);
	stmk_yield_revoke(look);

	engine->journal.looked = engine->clock;
	engine->journal.commits.len = 0;
	engine->journal.writes.len = 0;
	/* The new nodes and cuts may have closed some windows. */
	stmk_find_windows(look);
	stmk_graph_sort(&engine->graph);
	prune(look, flags);
}

/*
 * No older versions are kept for an overtaken transaction that would restart. So no laggard
 * may come to precede it, which means that it must read nothing from a writer in a window.
 */
static void limit_restart(const struct stmk_look *look, struct stmk_node *tx)
{
	if (stmk_overtaken(tx) && !stmk_mode_reads_past(tx->mode) &&
	    !(tx->flags & STMK_NODE_FROZEN))
		tx->horizon = min(tx->horizon, max(look->floor, tx->start + 1));
}

/* Tells a slot's owner what the look has found, or frees the slot if it is closed. */
static void finish_slot(const struct stmk_look *look, struct stmk_slot *slot)
{
	struct stmk_node *node = slot->tracked.node;

	stmk_slot_note_behind(slot, node ? node->began : READ_ONCE(slot->page->snapshot) - 1,
			      look->engine->gate.closed_at);
	stmk_conflict_gather(slot);
	if (slot->closed) {
		stmk_slot_remove(slot);
	} else if (slot->writable) {
		if (node)
			limit_restart(look, node);
		stmk_marks_write(slot);
		stmk_log_drained(slot, slot->scan.end);
	}
}

/* Opens the gate. What the look leaves behind is for the caller's stmk_collect_defer(). */
void stmk_look_end(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	struct stmk_slot *slot, *next;

	stmk_assert_locked(engine);
	list_for_each_entry_safe(slot, next, &engine->slots.all, link)
		finish_slot(look, slot);
	WRITE_ONCE(engine->header->nr_indexes, engine->table.untouched);
	stmk_gate_open(engine, look->readers_fence);

	stmk_yield_shed(engine, REAP_BATCH);
	stmk_graph_reap(&engine->graph, REAP_BATCH + min_t(u64, 2 * look->reads, 4 * REAP_BATCH));
	if (engine->journal.writes.room > 2 * STMK_JOURNAL_WRITES)
		stmk_vec_free(&engine->lock, &engine->journal.writes);
}
