// SPDX-License-Identifier: MIT
/* Finds a cycle that is short enough to read. */
#include <stdlib.h>

#include "graph.h"

/* Once one cycle is known, we look at this many more edges in the hope of a shorter one. */
#define EFFORT 20000000

struct finder {
	const struct graph *g;
	uint32_t *visitor;	/* by node: the start of the walk that last reached it */
	uint32_t *parent;	/* by node: the transaction from which that walk reached it */
	uint32_t *via;		/* by node: the edge through which that walk entered it */
	uint32_t *queue, *moments;
	uint32_t nr_queued;
	uint64_t effort;
};

/*
 * Finds a transaction that lies on a cycle. Every node that graph_sort() left unsorted has an
 * unsorted predecessor, so a long enough walk backwards among them must end up going round a
 * cycle.
 */
static uint32_t tx_on_cycle(const struct graph *g, const bool *sorted)
{
	uint32_t *before = nil_array(g->nr_nodes);
	uint32_t node = NIL;

	for (uint32_t from = g->nr_nodes; from--;) {
		if (sorted[from])
			continue;
		node = from;
		for (uint32_t e = g->first[from]; e != NIL; e = g->edges[e].next)
			before[g->edges[e].to] = from;
	}
	for (uint32_t i = 0; i < g->nr_nodes || node >= g->nr_txs; i++)
		node = before[node];
	free(before);
	return node;
}

/* Queues the transactions that follow @tx directly, or through nothing but moments. */
static void expand(struct finder *f, uint32_t start, uint32_t tx)
{
	const struct graph *g = f->g;
	uint32_t depth = 0;

	f->moments[depth++] = tx;
	while (depth) {
		for (uint32_t e = g->first[f->moments[--depth]]; e != NIL; e = g->edges[e].next) {
			uint32_t to = g->edges[e].to;

			f->effort++;
			if (f->visitor[to] == start)
				continue;
			f->visitor[to] = start;
			f->parent[to] = tx;
			f->via[to] = e;
			if (to < g->nr_txs)
				f->queue[f->nr_queued++] = to;
			else
				f->moments[depth++] = to;
		}
	}
}

/*
 * Searches breadth first, and returns the length of the shortest cycle through @start, or 0 if
 * none is shorter than @limit.
 */
static uint32_t walk(struct finder *f, uint32_t start, uint32_t limit)
{
	uint32_t done = 0;

	f->queue[0] = start;
	f->nr_queued = 1;
	for (uint32_t length = 1; length < limit && done < f->nr_queued; length++) {
		for (uint32_t end = f->nr_queued; done < end; done++) {
			expand(f, start, f->queue[done]);
			if (f->visitor[start] == start)
				return length;
		}
	}
	return 0;
}

static void try_start(struct finder *f, uint32_t start, struct verdict *v)
{
	uint32_t length = walk(f, start, v->nr_cycle ?: NIL);

	if (!length)
		return;
	v->cycle = xreallocarray(v->cycle, length, sizeof(*v->cycle));
	v->nr_cycle = length;
	for (uint32_t to = start; length--; to = f->parent[to]) {
		const struct edge *edge = &f->g->edges[f->via[to]];

		v->cycle[length] = (struct precedence){
			f->parent[to], to, edge->kind >= EDGE_WR ? edge->object : NIL, edge->kind,
		};
	}
}

/* Whether the edge @a and the edge @b that follows it can be shown as one edge of @a's kind. */
static bool joins(const struct precedence *a, const struct precedence *b)
{
	if (a->from == b->to || a->object != b->object)
		return false;
	if (b->kind == EDGE_WW)
		return a->kind == EDGE_WW || a->kind == EDGE_RW;
	return a->kind == EDGE_HANDLE && b->kind == EDGE_HANDLE;
}

/*
 * The graph links each version only to the next version, and each transaction only to the next
 * one on its handle. A cycle may therefore have long runs of such edges, and each run can be
 * shown as one edge.
 */
static void shorten(struct verdict *v)
{
	struct precedence *cycle = v->cycle;
	uint32_t last = 0;

	for (uint32_t i = 1; i < v->nr_cycle; i++) {
		if (joins(&cycle[last], &cycle[i]))
			cycle[last].to = cycle[i].to;
		else
			cycle[++last] = cycle[i];
	}
	if (joins(&cycle[last], &cycle[0])) {
		cycle[last].to = cycle[0].to;
		cycle[0] = cycle[last--];
	}
	v->nr_cycle = last + 1;
}

static void start_at_earliest(struct verdict *v)
{
	struct precedence *turned = xcalloc(v->nr_cycle, sizeof(*turned));
	uint32_t first = 0;

	for (uint32_t i = 1; i < v->nr_cycle; i++)
		if (v->cycle[i].from < v->cycle[first].from)
			first = i;
	for (uint32_t i = 0; i < v->nr_cycle; i++)
		turned[i] = v->cycle[(first + i) % v->nr_cycle];
	free(v->cycle);
	v->cycle = turned;
}

void graph_cycle(const struct graph *g, const uint32_t *order, uint32_t nr_sorted,
		 struct verdict *v)
{
	bool *sorted = xcalloc(g->nr_nodes, sizeof(*sorted));
	struct finder f = {
		.g = g,
		.visitor = nil_array(g->nr_nodes),
		.parent = nil_array(g->nr_nodes),
		.via = nil_array(g->nr_nodes),
		.queue = nil_array(g->nr_txs + 1),
		.moments = nil_array(g->nr_nodes),
	};
	uint32_t first;

	for (uint32_t i = 0; i < nr_sorted; i++)
		sorted[order[i]] = true;
	first = tx_on_cycle(g, sorted);
	v->nr_cycle = 0;
	try_start(&f, first, v);

	f.effort = 0;
	for (uint32_t tx = 0; tx < g->nr_txs && v->nr_cycle > 2 && f.effort < EFFORT; tx++)
		if (!sorted[tx] && tx != first)
			try_start(&f, tx, v);
	shorten(v);
	start_at_earliest(v);

	free(sorted);
	free(f.visitor);
	free(f.parent);
	free(f.via);
	free(f.queue);
	free(f.moments);
}
