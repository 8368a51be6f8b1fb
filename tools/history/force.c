// SPDX-License-Identifier: MIT
/*
 * Derives precedences that every legal serial order must have.
 *
 * If only the transaction W can have written the value that R read, then W precedes R, and no
 * other committed writer of that object can come between them: each precedes W or follows R.
 * Where the graph already rules out one of those two places, the other is forced, and becomes a
 * new edge. We repeat this until nothing changes. It refutes most bad histories in polynomial
 * time, and the cycle that it finds does not depend on any version order.
 */
#include <stdlib.h>
#include <string.h>

#include "search.h"

/*
 * The table of which node reaches which takes a bit for each pair of nodes. For a graph with
 * more nodes than this, we do without it and add only the edges from writers to readers.
 */
#define MAX_NODES 16384

struct forcer {
	struct graph *g;
	const struct history *h;
	struct verdict *v;
	uint32_t *source;	/* by read: its one possible write, INITIAL, or NIL */
	uint32_t *writes;	/* by object: the first in a list of its committed writes */
	uint32_t *next;		/* by write: the next in that list */
	uint64_t *reach;
	size_t row;		/* words of @reach for each node */
};

static void find_sources(struct forcer *f)
{
	const struct history *h = f->h;
	uint32_t *first = nil_array(h->nr_ops), *same = nil_array(h->nr_ops);
	struct map values = {};

	for (uint32_t i = 0; i < h->nr_ops; i++) {
		const struct op *op = &h->ops[i];
		uint32_t value;

		if (!is_last_write(op) || !may_commit(&h->txs[op->tx]))
			continue;
		value = map_add(&values, op->object, op->value, values.count);
		same[i] = first[value];
		first[value] = i;
		if (h->txs[op->tx].status == TX_COMMITTED) {
			f->next[i] = f->writes[op->object];
			f->writes[op->object] = i;
		}
	}
	for (uint32_t i = 0; i < h->nr_ops; i++) {
		const struct op *op = &h->ops[i];
		uint32_t count = op->value == h->objects[op->object].initial;
		uint32_t source = INITIAL, value, w;

		if (!is_outer_read(op) || !must_be_legal(&h->txs[op->tx], f->v->criterion))
			continue;
		value = map_get(&values, op->object, op->value);
		w = value == NIL ? NIL : first[value];
		for (; w != NIL && count < 2; w = same[w]) {
			if (h->ops[w].tx != op->tx) {
				source = w;
				count++;
			}
		}
		if (count != 1)
			continue;
		f->source[i] = source;
		if (source != INITIAL)
			graph_add(f->g, h->ops[source].tx, op->tx, EDGE_WR, op->object);
	}
	map_free(&values);
	free(first);
	free(same);
}

static bool reaches(const struct forcer *f, uint32_t from, uint32_t to)
{
	return f->reach[from * f->row + to / 64] >> to % 64 & 1;
}

static void mark(struct forcer *f, uint32_t from, uint32_t to)
{
	f->reach[from * f->row + to / 64] |= 1ull << to % 64;
}

static void close_graph(struct forcer *f, const uint32_t *order)
{
	const struct graph *g = f->g;

	memset(f->reach, 0, g->nr_nodes * f->row * sizeof(*f->reach));
	for (uint32_t i = g->nr_nodes; i--;) {
		uint32_t from = order[i];

		for (uint32_t e = g->first[from]; e != NIL; e = g->edges[e].next) {
			uint32_t to = g->edges[e].to;

			f->v->steps++;
			if (reaches(f, from, to))
				continue;
			mark(f, from, to);
			for (size_t word = 0; word < f->row; word++)
				f->reach[from * f->row + word] |= f->reach[to * f->row + word];
			f->v->steps += f->row / 8;
		}
	}
}

static void force(struct forcer *f, uint32_t from, uint32_t to, enum edge_kind kind,
		  uint32_t object)
{
	if (!reaches(f, from, to)) {
		mark(f, from, to);
		graph_add(f->g, from, to, kind, object);
	}
}

static void force_read(struct forcer *f, const struct op *read, uint32_t source)
{
	const struct op *ops = f->h->ops;
	uint32_t writer = source == INITIAL ? NIL : ops[source].tx;

	for (uint32_t w = f->writes[read->object]; w != NIL; w = f->next[w]) {
		uint32_t other = ops[w].tx;

		f->v->steps++;
		if (other == writer || other == read->tx)
			continue;
		if (writer == NIL || reaches(f, writer, other))
			force(f, read->tx, other, EDGE_RW, read->object);
		else if (reaches(f, other, read->tx))
			force(f, other, writer, EDGE_WW, read->object);
	}
}

bool force_edges(struct graph *g, const struct history *h, uint64_t budget, struct verdict *v)
{
	struct forcer f = {
		.g = g, .h = h, .v = v,
		.source = nil_array(h->nr_ops),
		.writes = nil_array(h->nr_objects),
		.next = nil_array(h->nr_ops),
		.row = g->nr_nodes / 64 + 1,
	};
	uint32_t *order = xcalloc(g->nr_nodes, sizeof(*order));
	uint32_t sorted, before = NIL;

	find_sources(&f);
	if (g->nr_nodes <= MAX_NODES)
		f.reach = xcalloc(g->nr_nodes * f.row, sizeof(*f.reach));
	for (;;) {
		sorted = graph_sort(g, order);
		if (sorted < g->nr_nodes || !f.reach || g->nr_edges == before || v->steps >= budget)
			break;
		before = g->nr_edges;
		close_graph(&f, order);
		for (uint32_t i = 0; i < h->nr_ops && v->steps < budget; i++)
			if (f.source[i] != NIL)
				force_read(&f, &h->ops[i], f.source[i]);
	}
	if (sorted < g->nr_nodes)
		graph_cycle(g, order, sorted, v);

	free(order);
	free(f.source);
	free(f.writes);
	free(f.next);
	free(f.reach);
	return sorted == g->nr_nodes;
}
