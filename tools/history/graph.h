/* SPDX-License-Identifier: MIT */
/*
 * A precedence graph: an edge means that one node must come before another in the serial order.
 *
 * The first nodes are the history's transactions. The others are "moments", which stand for
 * points in time. Real-time order would need an edge for nearly every pair of transactions. With
 * edges that go through moments, a linear number is enough.
 */
#ifndef HISTORY_GRAPH_H
#define HISTORY_GRAPH_H

#include "judge.h"

struct edge {
	uint32_t to;
	uint32_t next;		/* the next edge from the same node, or NIL */
	uint32_t object : 29;	/* the limits on the size of input keep it within 29 bits */
	uint32_t kind : 3;
};

struct graph {
	uint32_t *first;	/* by node: its first outgoing edge, or NIL */
	struct edge *edges;
	uint32_t nr_txs, nr_nodes, nr_edges;
};

/* Makes a graph with only the edges of the history's order: real-time, handle or none. */
void graph_init(struct graph *g, const struct history *h);
void graph_free(struct graph *g);
/* Ignores an edge from a node to itself. */
void graph_add(struct graph *g, uint32_t from, uint32_t to, enum edge_kind kind, uint32_t object);
/* Returns an array, for the caller to free, with the number of edges into each node. */
uint32_t *graph_degrees(const struct graph *g);
/*
 * Sorts the nodes topologically into @order, and returns how many it sorted. Nodes on a cycle or
 * after one are left out, so the graph has no cycle if all were sorted.
 */
uint32_t graph_sort(const struct graph *g, uint32_t *order);
/*
 * Puts a short cycle in @verdict. @order and @nr_sorted come from a graph_sort() that fell
 * short.
 */
void graph_cycle(const struct graph *g, const uint32_t *order, uint32_t nr_sorted,
		 struct verdict *verdict);

#endif
