/* SPDX-License-Identifier: MIT */
/*
 * A precedence graph. Its first nodes are the history's transactions. The rest
 * are moments, through which real-time order takes a linear number of edges.
 */
#ifndef HISTORY_GRAPH_H
#define HISTORY_GRAPH_H

#include "judge.h"

struct edge {
	uint32_t to;
	uint32_t next;		/* from the same node, or NIL */
	uint32_t object : 29;	/* the limits on input keep it this small */
	uint32_t kind : 3;
};

struct graph {
	uint32_t *first;	/* by node: an edge, or NIL */
	struct edge *edges;
	uint32_t nr_txs, nr_nodes, nr_edges;
};

/* Starts with the edges that the history's order asks for. */
void graph_init(struct graph *g, const struct history *h);
void graph_free(struct graph *g);
/* Ignores an edge from a node to itself. */
void graph_add(struct graph *g, uint32_t from, uint32_t to, enum edge_kind kind, uint32_t object);
/* By node, the number of edges into it. */
uint32_t *graph_degrees(const struct graph *g);
/* Sorts into @order the nodes that no cycle leads to, and gives their number. */
uint32_t graph_sort(const struct graph *g, uint32_t *order);
/* Puts a short cycle in @verdict, given what graph_sort() made of a graph that has one. */
void graph_cycle(const struct graph *g, const uint32_t *order, uint32_t nr_sorted,
		 struct verdict *verdict);

#endif
