// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "hypothesis.h"

/*
 * Lists the reads and writes in the order in which they take effect. A write does so when its
 * transaction commits, or asks to.
 */
static struct keyed *timeline(const struct history *h, uint32_t *count)
{
	struct keyed *line = xcalloc(h->nr_ops, sizeof(*line));

	*count = 0;
	for (uint32_t i = 0; i < h->nr_ops; i++) {
		const struct op *op = &h->ops[i];
		const struct tx *tx = &h->txs[op->tx];

		if (is_outer_read(op))
			line[(*count)++] = (struct keyed){ op->at, i };
		else if (is_last_write(op) && tx->status == TX_COMMITTED)
			line[(*count)++] = (struct keyed){ tx->end, i };
		else if (is_last_write(op) && tx->status == TX_PENDING)
			line[(*count)++] = (struct keyed){ tx_ops_end(h, op->tx)[-1].at + 1, i };
	}
	sort_keyed(line, *count);
	return line;
}

/*
 * Walks along @line, backwards if @back, and links each read that has no link yet to the most
 * recently passed write of the value that it read.
 */
static void match_values(struct history *h, const struct keyed *line, uint32_t count, bool back)
{
	/*
	 * For each value, the last two writes of it. We need two since the last may be the
	 * reader's own.
	 */
	uint32_t *last = nil_array(count), *before = nil_array(count);
	struct map values = {};

	for (uint32_t n = 0; n < count; n++) {
		uint32_t i = line[back ? count - 1 - n : n].index;
		struct op *op = &h->ops[i];
		uint32_t value = map_add(&values, op->object, op->value, values.count);

		if (op->write) {
			before[value] = last[value];
			last[value] = i;
		} else if (op->link == NIL) {
			op->link = last[value];
			if (op->link != NIL && h->ops[op->link].tx == op->tx)
				op->link = before[value];
			if (op->link == NIL && op->value == h->objects[op->object].initial)
				op->link = INITIAL;
		}
	}
	map_free(&values);
	free(last);
	free(before);
}

/* A commit-pending transaction is taken as committed if something read from it. */
static void show_sources(struct history *h)
{
	for (uint32_t i = 0; i < h->nr_ops; i++)
		if (is_outer_read(&h->ops[i]) && h->ops[i].link < INITIAL)
			h->txs[h->ops[h->ops[i].link].tx].visible = true;
}

void assume_commit_order(struct history *h, bool strict)
{
	uint32_t *latest = nil_array(h->nr_objects);
	uint32_t count;
	struct keyed *line = timeline(h, &count);

	for (uint32_t i = 0; i < h->nr_txs; i++)
		h->txs[i].visible = h->txs[i].status == TX_COMMITTED;
	for (uint32_t i = 0; i < h->nr_objects; i++)
		h->objects[i].first = NIL;
	for (uint32_t i = 0; i < count; i++)
		h->ops[line[i].index].link = NIL;
	if (!strict) {
		match_values(h, line, count, false);
		match_values(h, line, count, true);
		show_sources(h);
	}

	for (uint32_t i = 0; i < count; i++) {
		struct op *op = &h->ops[line[i].index];
		uint32_t last = latest[op->object];

		if (!op->write && strict)
			op->link = last == NIL ? INITIAL : last;
		if (!op->write || !h->txs[op->tx].visible)
			continue;
		if (last == NIL)
			h->objects[op->object].first = line[i].index;
		else
			h->ops[last].link = line[i].index;
		latest[op->object] = line[i].index;
	}
	free(line);
	free(latest);
}

static bool counts(const struct tx *tx, enum criterion criterion)
{
	return tx->visible || criterion != CRITERION_SERIALIZABILITY;
}

static enum read_fault test_read(const struct history *h, const struct op *op)
{
	if (op->link == NIL)
		return READ_UNWRITTEN;
	if (op->value == (op->link == INITIAL ? h->objects[op->object].initial :
						h->ops[op->link].value))
		return READ_SOUND;
	if (op->local)
		return READ_NOT_OWN;
	return h->recorded ? READ_WRONG_BYTES : READ_NOT_LATEST;
}

static void add_edges(struct graph *g, const struct history *h, const struct op *op)
{
	uint32_t next = op->link;

	if (op->write) {
		if (h->txs[op->tx].visible && next != NIL)
			graph_add(g, op->tx, h->ops[next].tx, EDGE_WW, op->object);
		return;
	}
	if (op->link == NIL)
		return;
	if (op->link == INITIAL) {
		next = h->objects[op->object].first;
	} else {
		graph_add(g, h->ops[op->link].tx, op->tx, EDGE_WR, op->object);
		next = h->ops[op->link].link;
	}
	if (next != NIL)
		graph_add(g, op->tx, h->ops[next].tx, EDGE_RW, op->object);
}

void hypothesis_graph(struct graph *g, const struct history *h, enum criterion criterion)
{
	graph_init(g, h);
	for (uint32_t i = 0; i < h->nr_ops; i++)
		if (!h->ops[i].local && counts(&h->txs[h->ops[i].tx], criterion))
			add_edges(g, h, &h->ops[i]);
}

bool hypothesis_holds(const struct history *h, struct verdict *v)
{
	uint32_t *order, sorted;
	struct graph g;
	bool holds;

	for (uint32_t i = 0; i < h->nr_ops; i++) {
		const struct op *op = &h->ops[i];

		if (op->write || !counts(&h->txs[op->tx], v->criterion))
			continue;
		v->fault = test_read(h, op);
		if (v->fault) {
			v->read = i;
			v->write = op->link;
			return false;
		}
	}

	hypothesis_graph(&g, h, v->criterion);
	order = xcalloc(g.nr_nodes, sizeof(*order));
	sorted = graph_sort(&g, order);
	holds = sorted == g.nr_nodes;
	if (holds) {
		for (uint32_t i = 0; i < sorted; i++) {
			if (order[i] >= h->nr_txs || !counts(&h->txs[order[i]], v->criterion))
				continue;
			v->order[v->nr_order++] = order[i];
			v->commits[order[i]] = h->txs[order[i]].visible;
		}
	} else {
		graph_cycle(&g, order, sorted, v);
	}
	free(order);
	graph_free(&g);
	return holds;
}
