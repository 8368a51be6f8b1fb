// SPDX-License-Identifier: MIT
/*
 * The judge first tests one hypothesis, in linear time: the recording's own, or commit order for
 * a script. Only if that fails does it search for a serial order.
 *
 * A verdict of yes does not rely on either step being right. Before it is given,
 * order_is_legal() runs the transactions in the order that was found, and checks every read.
 */
#include <stdlib.h>

#include "hypothesis.h"
#include "search.h"

const char *const criterion_names[NR_CRITERIA] = {
	"opacity", "conflict-opacity", "serializability",
};

static bool order_is_legal(const struct history *h, const struct verdict *v)
{
	uint64_t *memory = xcalloc(h->nr_objects, sizeof(*memory));
	uint64_t latest_begin = 0;
	bool legal = true;

	for (uint32_t i = 0; i < h->nr_objects; i++)
		memory[i] = h->objects[i].initial;
	for (uint32_t i = 0; legal && i < v->nr_order; i++) {
		uint32_t tx = v->order[i];

		if (h->txs[tx].begin > latest_begin)
			latest_begin = h->txs[tx].begin;
		legal = h->order != ORDER_REAL_TIME || h->txs[tx].end >= latest_begin;
		for (const struct op *op = tx_ops(h, tx); op < tx_ops_end(h, tx); op++) {
			if (!op->write)
				legal &= op->value == (op->local ? h->ops[op->link].value :
								   memory[op->object]);
			else if (v->commits[tx])
				memory[op->object] = op->value;
		}
	}
	free(memory);
	return legal;
}

/* Says what is wrong with a read of a value that no other transaction committed. */
static void blame_read(const struct history *h, uint32_t read, struct verdict *v)
{
	const struct op *op = &h->ops[read];

	v->fault = READ_UNWRITTEN;
	v->read = read;
	v->write = NIL;
	for (uint32_t i = 0; i < h->nr_ops; i++) {
		const struct op *write = &h->ops[i];

		if (write->write && write->object == op->object && write->value == op->value &&
		    write->tx != op->tx) {
			v->fault = write->local ? READ_INTERMEDIATE : READ_UNCOMMITTED;
			v->write = i;
		}
	}
}

/* Finds a read that no serial order can make legal. */
static bool find_hopeless_read(const struct history *h, struct verdict *v)
{
	/* For each value, the transaction that wrote it, or INITIAL if it has several writers. */
	uint32_t *writer = nil_array(h->nr_ops);
	struct map values = {};
	bool found = false;

	for (uint32_t i = 0; i < h->nr_ops; i++) {
		const struct op *op = &h->ops[i];
		uint32_t value;

		if (!is_last_write(op) || !may_commit(&h->txs[op->tx]))
			continue;
		value = map_add(&values, op->object, op->value, values.count);
		writer[value] = writer[value] == NIL ? op->tx : INITIAL;
	}
	for (uint32_t i = 0; !found && i < h->nr_ops; i++) {
		const struct op *op = &h->ops[i];
		uint32_t value;

		if (op->write || !must_be_legal(&h->txs[op->tx], v->criterion))
			continue;
		if (op->local) {
			found = op->value != h->ops[op->link].value;
			if (found) {
				v->fault = READ_NOT_OWN;
				v->read = i;
				v->write = op->link;
			}
		} else if (op->value != h->objects[op->object].initial) {
			value = map_get(&values, op->object, op->value);
			found = value == NIL || writer[value] == op->tx;
			/*
			 * If testing the recorded hypothesis blamed this read, keep that fuller
			 * explanation.
			 */
			if (found && !(h->recorded && v->fault && v->read == i))
				blame_read(h, i, v);
		}
	}
	map_free(&values);
	free(writer);
	return found;
}

static bool rests_on_guess(const struct history *h, const struct verdict *v)
{
	if (v->fault)
		return h->txs[h->ops[v->read].tx].doubtful ||
		       (v->write < INITIAL && h->txs[h->ops[v->write].tx].doubtful);
	for (uint32_t i = 0; i < v->nr_cycle; i++)
		if (h->txs[v->cycle[i].from].doubtful)
			return true;
	return false;
}

/*
 * Decides after the hypothesis has failed. @v says what was wrong with it, and that remains the
 * explanation for a verdict of no unless a better one turns up.
 */
static enum outcome decide_without_hypothesis(const struct history *h, uint64_t budget,
					      struct verdict *v)
{
	enum outcome outcome = OUTCOME_NO;
	struct graph g;

	if (find_hopeless_read(h, v))
		return OUTCOME_NO;
	/* Conflict opacity allows only commit order, which is the hypothesis that has failed. */
	if (v->criterion == CRITERION_CONFLICT_OPACITY)
		return OUTCOME_NO;

	graph_init(&g, h);
	if (force_edges(&g, h, budget / 4, v)) {
		v->ground = GROUND_SEARCH;
		outcome = search(&g, h, budget, v);
	} else {
		v->fault = READ_SOUND;
	}
	graph_free(&g);

	/*
	 * The search ran out of budget, but the engine's own account of the run is not opaque.
	 * That is enough for a no, unless the faulty part of the account is one that we had to
	 * guess.
	 */
	if (outcome == OUTCOME_UNDECIDED && h->recorded) {
		v->ground = GROUND_HYPOTHESIS;
		if (!rests_on_guess(h, v))
			return OUTCOME_NO;
	}
	return outcome;
}

void judge(struct history *h, enum criterion which, uint64_t budget, struct verdict *v)
{
	*v = (struct verdict){
		.criterion = which,
		.order = xcalloc(h->nr_txs, sizeof(*v->order)),
		.commits = xcalloc(h->nr_txs, sizeof(*v->commits)),
	};
	if (!h->recorded)
		assume_commit_order(h, which == CRITERION_CONFLICT_OPACITY);
	v->hypothesis_failed = !hypothesis_holds(h, v);
	v->outcome = v->hypothesis_failed ? decide_without_hypothesis(h, budget, v) : OUTCOME_YES;

	if (v->outcome == OUTCOME_YES && !order_is_legal(h, v)) {
		fputs("stmkctl: internal error: the serial order that was found is not legal\n",
		      stderr);
		abort();
	}
	if (v->fault)
		v->nr_cycle = 0;
}

void verdict_free(struct verdict *v)
{
	free(v->order);
	free(v->commits);
	free(v->cycle);
}
