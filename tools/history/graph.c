// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "graph.h"

void graph_add(struct graph *g, uint32_t from, uint32_t to, enum edge_kind kind, uint32_t object)
{
	if (from == to)
		return;
	g->edges = grow(g->edges, g->nr_edges, sizeof(*g->edges));
	g->edges[g->nr_edges] = (struct edge){ to, g->first[from], object, kind };
	g->first[from] = g->nr_edges++;
}

/*
 * Goes through the begins and ends in order of time. Transactions that end with no begin between
 * them all get an edge to one new moment. That moment has an edge to the next moment, and to
 * each transaction that begins before the next.
 */
static void add_real_time(struct graph *g, const struct history *h)
{
	struct keyed *begins = xcalloc(h->nr_txs, sizeof(*begins));
	struct keyed *ends = xcalloc(h->nr_txs, sizeof(*ends));
	uint32_t nr_ends = 0, ended = 0, moment = NIL;

	for (uint32_t i = 0; i < h->nr_txs; i++) {
		begins[i] = (struct keyed){ h->txs[i].begin, i };
		if (h->txs[i].end != NEVER)
			ends[nr_ends++] = (struct keyed){ h->txs[i].end, i };
	}
	sort_keyed(begins, h->nr_txs);
	sort_keyed(ends, nr_ends);

	for (uint32_t i = 0; i < h->nr_txs; i++) {
		if (ended < nr_ends && ends[ended].key < begins[i].key) {
			if (moment != NIL)
				graph_add(g, moment, g->nr_nodes, EDGE_REAL_TIME, 0);
			moment = g->nr_nodes++;
		}
		for (; ended < nr_ends && ends[ended].key < begins[i].key; ended++)
			graph_add(g, ends[ended].index, moment, EDGE_REAL_TIME, 0);
		if (moment != NIL)
			graph_add(g, moment, begins[i].index, EDGE_REAL_TIME, 0);
	}
	free(begins);
	free(ends);
}

void graph_init(struct graph *g, const struct history *h)
{
	*g = (struct graph){ .nr_txs = h->nr_txs, .nr_nodes = h->nr_txs };
	g->first = nil_array(2 * (size_t)h->nr_txs);
	if (h->order == ORDER_REAL_TIME)
		add_real_time(g, h);
	if (h->order == ORDER_HANDLE)
		for (uint32_t i = 0; i < h->nr_txs; i++)
			if (h->txs[i].previous != NIL)
				graph_add(g, h->txs[i].previous, i, EDGE_HANDLE, 0);
}

void graph_free(struct graph *g)
{
	free(g->first);
	free(g->edges);
}

uint32_t *graph_degrees(const struct graph *g)
{
	uint32_t *degree = xcalloc(g->nr_nodes, sizeof(*degree));

	for (uint32_t i = 0; i < g->nr_edges; i++)
		degree[g->edges[i].to]++;
	return degree;
}

uint32_t graph_sort(const struct graph *g, uint32_t *order)
{
	uint32_t *degree = graph_degrees(g);
	uint32_t count = 0;

	for (uint32_t node = 0; node < g->nr_nodes; node++)
		if (!degree[node])
			order[count++] = node;
	for (uint32_t i = 0; i < count; i++)
		for (uint32_t e = g->first[order[i]]; e != NIL; e = g->edges[e].next)
			if (!--degree[g->edges[e].to])
				order[count++] = g->edges[e].to;
	free(degree);
	return count;
}
