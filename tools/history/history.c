// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "history.h"

static bool is_op(const struct event *event)
{
	return (event->kind == EVENT_READ || event->kind == EVENT_WRITE) &&
	       event->answer == ANSWER_GIVEN;
}

static void add_txs(const struct script *script, struct history *h)
{
	uint32_t *latest = nil_array(script->nr_txs);

	h->nr_txs = script->nr_txs;
	h->txs = xcalloc(h->nr_txs, sizeof(*h->txs));
	for (uint32_t i = 0; i < h->nr_txs; i++) {
		const struct script_tx *from = &script->txs[i];

		h->txs[i] = (struct tx){
			.number = from->number, .begin = NEVER, .end = NEVER,
			.previous = latest[from->handle],
			.status = from->status, .mode = from->mode,
		};
		latest[from->handle] = i;
	}
	free(latest);

	for (uint32_t i = 0; i < script->nr_events; i++) {
		struct tx *tx;

		if (script->events[i].tx == NIL)
			continue;
		tx = &h->txs[script->events[i].tx];
		if (tx->begin == NEVER)
			tx->begin = i;
		if (tx->status == TX_COMMITTED || tx->status == TX_ABORTED)
			tx->end = i;
		tx->nr_ops += is_op(&script->events[i]);
	}
}

static void add_ops(const struct script *script, struct history *h)
{
	for (uint32_t i = 0; i < h->nr_txs; i++) {
		h->txs[i].first_op = h->nr_ops;
		h->nr_ops += h->txs[i].nr_ops;
		h->txs[i].nr_ops = 0;
	}
	h->ops = xcalloc(h->nr_ops, sizeof(*h->ops));
	for (uint32_t i = 0; i < script->nr_events; i++) {
		const struct event *event = &script->events[i];

		if (!is_op(event))
			continue;
		*tx_ops_end(h, event->tx) = (struct op){
			.value = event->value, .at = i, .tx = event->tx, .object = event->object,
			.link = NIL, .write = event->kind == EVENT_WRITE,
		};
		h->txs[event->tx].nr_ops++;
	}
}

/* Marks the local operations, and links each local read to the write that it must see. */
static void mark_local(struct history *h)
{
	uint32_t *written = nil_array(h->nr_objects);

	for (uint32_t i = 0; i < h->nr_ops; i++) {
		struct op *op = &h->ops[i];
		uint32_t last = written[op->object];

		if (op->write)
			written[op->object] = i;
		if (last == NIL || h->ops[last].tx != op->tx)
			continue;
		if (op->write) {
			h->ops[last].local = true;
		} else {
			op->local = true;
			op->link = last;
		}
	}
	free(written);
}

int history_from_script(const struct script *script, struct history *h, struct input_error *error)
{
	*h = (struct history){ .order = script->order };
	for (uint32_t i = 0; i < script->nr_events; i++) {
		const struct event *event = &script->events[i];

		if (event->kind == EVENT_READ && event->answer == ANSWER_OPEN)
			return input_fail(error, event->line, event->column,
					  "this read needs its value; 'stmkctl replay' can fill it in");
	}
	h->nr_objects = script->nr_objects;
	h->objects = xcalloc(h->nr_objects, sizeof(*h->objects));
	for (uint32_t i = 0; i < h->nr_objects; i++) {
		h->objects[i].name = xasprintf("%s", script->objects[i]);
		h->objects[i].first = NIL;
	}
	add_txs(script, h);
	add_ops(script, h);
	mark_local(h);
	return 0;
}

void history_free(struct history *h)
{
	for (uint32_t i = 0; i < h->nr_objects; i++)
		free(h->objects[i].name);
	free(h->objects);
	free(h->ops);
	free(h->txs);
	*h = (struct history){};
}
