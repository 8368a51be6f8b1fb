// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A look: the kernel closes the gate, forces a fence, drains every log, decides
 * what it came for, and opens the gate with a new value.
 *
 * A reader appends to its log and then checks the gate, with no fence between.
 * After ours, either we see its entry or it sees the gate closed and asks again.
 */
#include "engine.h"

/* A region may force a fence this often on average, and in a burst of this length. */
#define FENCE_COST_NS	(250 * NSEC_PER_USEC)
#define FENCE_BURST_NS	(64 * FENCE_COST_NS)
/* Reads of dropped nodes that one look frees, beyond twice those that it adds. */
#define REAP_BATCH	4096

static void set_gate(struct stmk_region *region, u64 gate)
{
	region->gate = gate;
	/* Pairs with the readers' acquire: they see the marks, versions and clock of the look. */
	smp_store_release(&region->header->gate, gate);
}

/* Call between unlinking versions and freeing them, to warn those who walk the lists. */
void stmk_gate_reuse(struct stmk_region *region)
{
	u64 gate = region->gate;

	set_gate(region, (gate & ~0xffffffffULL) | lower_32_bits(gate + STMK_GATE_REUSE));
	/* Pairs with the barrier before a reader's check: who sees reused memory sees the gate. */
	smp_wmb();
}

/*
 * Returns whether readers must fence for themselves from now on: looks come too often,
 * or the next one could not force a fence without waiting for its owner's quota.
 */
static bool fence(struct stmk_region *region)
{
	bool self = region->gate & STMK_GATE_FENCE;
	u64 now = ktime_get_ns();
	s64 credit;

	if (self)
		smp_mb();	/* pairs with theirs, between the log and the gate */
	else
		stmk_env_fence(region->store.env);

	credit = region->credit + min_t(u64, now - region->credit_at, FENCE_BURST_NS);
	credit = min_t(s64, credit, FENCE_BURST_NS);
	region->credit = max_t(s64, credit - FENCE_COST_NS, 0);
	region->credit_at = now;
	return credit < (self ? FENCE_BURST_NS : FENCE_COST_NS) ||
	       !stmk_env_book_fence(region->store.env);
}

/* What was live at a look came in outside the budgets, and may have finished since. */
static bool graph_over_budget(const struct stmk_region *region)
{
	return region->graph.nodes.len > STMK_BUDGET_NODES + 2 * region->nr_slots[true] ||
	       region->graph.nr_finished_reads > STMK_BUDGET_READS;
}

static void prune(struct stmk_look *look, unsigned int flags)
{
	struct stmk_region *region = look->region;
	struct stmk_graph *graph = &region->graph;
	struct stmk_slot *slot;

	/* Pruning passes the whole graph, so one that must stay large is left to grow a while. */
	if (look->windows.len && !look->strict && !(flags & STMK_LOOK_PRUNE) &&
	    !graph_over_budget(region) &&
	    graph->nodes.len < region->pruned + min(region->pruned, STMK_BUDGET_NODES / 8U))
		return;
	stmk_graph_prune(graph, &look->windows);
	region->pruned = graph->nodes.len;
	stmk_for_each_slot(slot, region)
		if (slot->last && stmk_node(graph, slot->last)->flags & STMK_NODE_DROPPED)
			slot->last = 0;
}

/* Afterwards the graph is whole, and stays so until stmk_look_end(). */
void stmk_look_begin(struct stmk_look *look, struct stmk_region *region, unsigned int flags)
{
	u64 closed = STMK_GATE_CLOSED | (flags & STMK_LOOK_REORDER ? STMK_GATE_REORDERING : 0);

	lockdep_assert_held(&region->lock);
	look->region = region;
	look->strict = region->open && (flags & STMK_LOOK_STRICT || graph_over_budget(region) ||
					stmk_collect_over_budget(region));
	look->reads = 0;
	look->old_cut = region->cut;
	set_gate(region, region->gate | closed);
	look->fence = fence(region);

	stmk_drain_live(look);
	stmk_cut_snapshots(look);
	if (!look->strict)
		stmk_find_windows(look);
	stmk_drain_finished(look);
	if (look->strict)
		stmk_cut_strict(look);

	region->looked = region->clock;
	region->journal.commits.len = 0;
	region->journal.writes.len = 0;
	/* Again, for the graph as it now is. */
	stmk_find_windows(look);
	stmk_graph_sort(&region->graph);
	prune(look, flags);
}

/*
 * An overtaken transaction that only restarts has no older versions kept for it,
 * so no root may come to precede it: it reads nothing from a writer in a window.
 */
static void limit_restart(const struct stmk_look *look, struct stmk_node *tx)
{
	if (stmk_overtaken(tx) && !stmk_mode_reads_past(tx->mode) &&
	    !(tx->flags & STMK_NODE_FROZEN))
		tx->horizon = min(tx->horizon, max(look->floor, tx->start + 1));
}

void stmk_look_end(struct stmk_look *look)
{
	struct stmk_region *region = look->region;
	u64 gate = region->gate & ~(STMK_GATE_CLOSED | STMK_GATE_REORDERING | STMK_GATE_FENCE);
	struct stmk_slot *slot, *next;

	list_for_each_entry_safe(slot, next, &region->slots, link) {
		stmk_who_note(slot, region->credit_at);
		stmk_conflict_gather(slot);
		if (slot->closed) {
			stmk_slot_free(slot);
		} else if (slot->writable) {
			if (slot->tx)
				limit_restart(look, slot->tx);
			stmk_slot_publish(slot);
			stmk_log_drained(slot, slot->scan.end);
		}
	}
	set_gate(region, (gate + STMK_GATE_LOOK) | (look->fence ? STMK_GATE_FENCE : 0));

	stmk_graph_reap(&region->graph, REAP_BATCH + 2 * look->reads);
	if (region->journal.writes.room > 2 * STMK_JOURNAL_WRITES)
		stmk_vec_free(&region->journal.writes);
	stmk_collect_defer(region);
}

/* A look with nothing to decide, but whether it is time to collect. */
void stmk_look(struct stmk_region *region)
{
	struct stmk_look look;

	stmk_look_begin(&look, region, 0);
	stmk_collect_consider(&look);
	stmk_look_end(&look);
}
