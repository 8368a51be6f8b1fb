// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/graph/memo.h"
#include "laggard.h"

/*
 * Gives the followers of @slot's laggard that are known without a walk. Returns
 * whether those are all of them, as of the last look.
 */
bool stmk_laggard_recall(const struct stmk_slot *slot, struct stmk_walk *walk)
{
	const struct stmk_tracked *tracked = &slot->tracked;

	stmk_assert_locked(slot->engine);
	*walk = (struct stmk_walk){ .first = tracked->node->first, .limit = tracked->node->limit };
	if (!tracked->cell)
		return true;
	walk->memo = stmk_memo_bit(&slot->engine->graph, tracked->cell);
	return walk->memo;
}

/* Within a look, finds all followers of @slot's laggard. That makes its node's stamps exact. */
void stmk_laggard_walk(struct stmk_slot *slot, struct stmk_walk *walk)
{
	struct stmk_graph *graph = &slot->engine->graph;
	struct stmk_node *node = slot->tracked.node;

	if (!stmk_laggard_recall(slot, walk)) {
		stmk_walk_start(graph, walk, slot->tracked.cell);
		stmk_memo_consider(graph, walk);
	}
	node->first = walk->first;
	node->horizon = walk->first;
	node->limit = walk->limit;
}

/*
 * A reordering has put the writer stamped @through before the one stamped @first. A laggard
 * that may precede the former may now precede the latter too. Lower its horizon to be safe,
 * until its next walk tells.
 */
void stmk_laggards_inherit(struct stmk_engine *engine, u64 through, u64 first)
{
	struct stmk_slot *slot;
	struct stmk_node *node;

	stmk_assert_locked(engine);
	if (through >= engine->order.blind_from && first < engine->order.blind_from)
		engine->order.blind_from = STMK_NEVER;
	stmk_for_each_slot(slot, engine) {
		node = slot->tracked.node;
		if (node && stmk_is_laggard(node) && node->horizon <= through)
			node->horizon = min(node->horizon, first);
	}
}
