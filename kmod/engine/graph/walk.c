// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * However often a walk is extended, it passes each node and edge only once. So it
 * ends even if a forged log has made a cycle.
 */
#include "walk.h"

static void enter(struct stmk_graph *graph, struct stmk_walk *walk, u32 cell)
{
	struct stmk_node *node = stmk_node(graph, cell);

	walk->steps++;
	if (node->mark == walk->mark) {
		walk->cycle |= cell == walk->origin;
		return;
	}
	node->mark = walk->mark;
	node->extended = walk->extended;
	node->next = walk->stack;
	walk->stack = cell;
	walk->first = min(walk->first, stmk_node_first(node));
	walk->limit = min(walk->limit, node->limit);
}

/* Adds @cell, and all that follows it, to the followers. */
void stmk_walk_extend(struct stmk_graph *graph, struct stmk_walk *walk, u32 cell)
{
	const struct stmk_edge *edge;
	const struct stmk_node *node;

	stmk_graph_assert_locked(graph);
	enter(graph, walk, cell);
	for (;;) {
		if (walk->stack) {
			node = stmk_node(graph, walk->stack);
			walk->stack = node->next;
			for (cell = node->edges; cell; cell = edge->next) {
				edge = stmk_edge(graph, cell);
				enter(graph, walk, edge->to & ~STMK_EDGE_KIND);
			}
		} else if (walk->rest && graph->nodes.at[walk->rest - 1].key >= walk->first) {
			/* This node began after a follower committed, so it follows too. */
			enter(graph, walk, graph->nodes.at[--walk->rest].node);
		} else {
			return;
		}
	}
}

/* Only within a look, when the graph is whole and sorted. */
void stmk_walk_start(struct stmk_graph *graph, struct stmk_walk *walk, u32 origin)
{
	*walk = (struct stmk_walk){
		.mark = ++graph->walks,
		.first = STMK_NEVER,
		.limit = STMK_NEVER,
		.origin = origin,
		.rest = graph->nodes.len,
	};
	stmk_walk_extend(graph, walk, origin);
	walk->extended = true;
}

/* Whether the writer with @stamp follows. Each writer from @first to @limit has a node. */
bool stmk_walk_has_writer(const struct stmk_graph *graph, const struct stmk_walk *walk, u64 stamp)
{
	const struct stmk_node *node;
	u32 cell;

	stmk_graph_assert_locked(graph);
	if (stamp > walk->limit || stamp == walk->first)
		return true;
	if (stamp < walk->first)
		return false;
	cell = stmk_graph_writer(graph, stamp);
	if (!cell)
		return false;
	node = stmk_node(graph, cell);
	return walk->memo ? node->memos & walk->memo : node->mark == walk->mark;
}
