// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Remembering a laggard's followers, so that a long transaction does not walk the
 * graph for each read. This stands in for the path shortening of Keidar and
 * Perelman's section 6.4.
 *
 * A memo is one bit in every node. Followers are never lost, so it is kept up
 * to date by passing the bit along each new edge, and a node gets it once.
 */
#include "memo.h"

#define for_each_memo(i, rest, memos) \
	for (rest = (memos); rest && (i = __ffs64(rest), true); rest &= rest - 1)

static struct stmk_node *memo_owner(const struct stmk_graph *graph, unsigned int i)
{
	return stmk_node(graph, graph->memo_owners[i]);
}

/* The bit of the memo of the node at @cell, or 0 if it has none. */
u64 stmk_memo_bit(const struct stmk_graph *graph, u32 cell)
{
	u32 i = stmk_node(graph, cell)->memo;

	stmk_graph_assert_locked(graph);
	return graph->memo_owners[i] == cell ? graph->memos & BIT_ULL(i) : 0;
}

/*
 * Call after a whole walk from a laggard. Making a memo passes every node, so it
 * waits until the laggard's walks have cost as much.
 */
void stmk_memo_consider(struct stmk_graph *graph, const struct stmk_walk *walk)
{
	struct stmk_node *owner = stmk_node(graph, walk->origin), *node;
	u64 bit;
	u32 i;

	stmk_graph_assert_locked(graph);
	owner->walked += walk->steps;
	if (owner->walked < graph->nodes.len || !~graph->memos)
		return;
	owner->walked = 0;
	owner->memo = __ffs64(~graph->memos);
	bit = BIT_ULL(owner->memo);
	graph->memos |= bit;
	graph->memo_owners[owner->memo] = walk->origin;
	for (i = 0; i < graph->nodes.len; i++) {
		node = stmk_node(graph, graph->nodes.at[i].node);
		node->memos = node->mark == walk->mark ? node->memos | bit : node->memos & ~bit;
	}
}

/* Gives up @node's memo, if it has one, when its transaction has finished. */
void stmk_memo_end(struct stmk_graph *graph, const struct stmk_node *node)
{
	stmk_graph_assert_locked(graph);
	if (graph->memos & BIT_ULL(node->memo) && memo_owner(graph, node->memo) == node)
		graph->memos &= ~BIT_ULL(node->memo);
}

/* A new node follows every laggard that has a follower stamped by its start. */
void stmk_memo_add_node(const struct stmk_graph *graph, struct stmk_node *node)
{
	unsigned int i;
	u64 rest;

	stmk_graph_assert_locked(graph);
	for_each_memo(i, rest, graph->memos)
		if (node->start >= memo_owner(graph, i)->first)
			node->memos |= BIT_ULL(i);
}

static void reach(struct stmk_graph *graph, u32 cell, u64 memos, u32 *stack)
{
	struct stmk_node *node = stmk_node(graph, cell);
	const struct stmk_node *owner;
	unsigned int i;
	u64 rest;

	if (!(memos & ~node->memos))
		return;
	/* A follower with an earlier stamp brings edges that are not stored. Forget the memo. */
	for_each_memo(i, rest, memos & ~node->memos) {
		owner = memo_owner(graph, i);
		if (stmk_node_first(node) < owner->first || node->limit < owner->limit)
			graph->memos &= ~BIT_ULL(i);
	}
	node->memos |= memos;
	node->next = *stack;
	*stack = cell;
}

/* Passes @from's memos on to @to and its followers. No walk may have nodes on its stack. */
void stmk_memo_add_edge(struct stmk_graph *graph, const struct stmk_node *from, u32 to)
{
	u64 memos = from->memos & graph->memos;
	const struct stmk_edge *edge;
	const struct stmk_node *node;
	u32 stack = 0, cell;

	stmk_graph_assert_locked(graph);
	reach(graph, to, memos, &stack);
	while (stack) {
		node = stmk_node(graph, stack);
		stack = node->next;
		for (cell = node->edges; cell; cell = edge->next) {
			edge = stmk_edge(graph, cell);
			reach(graph, edge->to & ~STMK_EDGE_KIND, memos, &stack);
		}
	}
}
