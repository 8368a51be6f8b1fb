// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdlib.h>

#include <linux/stmk.h>

#include "common/escape.h"
#include "common/json.h"
#include "report.h"

/* Text and pictures show only this many transactions and operations. JSON has the whole order. */
#define SHOWN_TXS 100
#define SHOWN_OPS 8

const char *const edge_names[] = { "real-time", "handle", "wr", "ww", "rw" };
static const char *const status_names[] = { "live", "commit-pending", "committed", "aborted" };
static const char *const ground_names[] = { "history", "search", "recorded-order" };
static const char *const fault_names[] = {
	[READ_UNWRITTEN] = "unwritten",
	[READ_UNCOMMITTED] = "uncommitted",
	[READ_INTERMEDIATE] = "intermediate",
	[READ_NOT_OWN] = "not-own-write",
	[READ_NOT_LATEST] = "not-latest",
	[READ_WRONG_BYTES] = "wrong-bytes",
};

static const char *verdict_name(const struct verdict *v)
{
	static const char *const names[NR_CRITERIA][2] = {
		{ "opaque", "not opaque" },
		{ "conflict-opaque", "not conflict-opaque" },
		{ "serializable", "not serializable" },
	};

	return v->outcome == OUTCOME_UNDECIDED ? "undecided" : names[v->criterion][v->outcome];
}

static struct label tx_label(const struct history *h, uint32_t tx)
{
	struct label label;

	snprintf(label.text, sizeof(label.text), "T%" PRIu64, h->txs[tx].number);
	return label;
}

struct label ref_label(uint64_t ref)
{
	struct label label;

	if (STMK_IS_NAME_REF(ref))
		snprintf(label.text, sizeof(label.text), "name bucket %u",
			 (unsigned int)(ref % STMK_NAME_BUCKETS));
	else
		snprintf(label.text, sizeof(label.text), "ref %#" PRIx64, ref);
	return label;
}

static struct label object_label(const struct history *h, uint32_t index)
{
	const struct object *object = &h->objects[index];
	struct label label;

	if (!object->name)
		return ref_label(object->ref);
	snprintf(label.text, sizeof(label.text), "%s", object->name);
	return label;
}

static struct label value_label(const struct history *h, uint64_t value)
{
	struct label label = { "absence" };

	if (!h->recorded)
		snprintf(label.text, sizeof(label.text), "%" PRId64, (int64_t)value);
	else if (value)
		snprintf(label.text, sizeof(label.text), "#%016" PRIx64, value);
	return label;
}

static char *name_edge(const struct history *h, const struct precedence *edge)
{
	if (edge->object == NIL)
		return xasprintf("%s", edge_names[edge->kind]);
	return xasprintf("%s(%s)", edge_names[edge->kind], object_label(h, edge->object).text);
}

static char *explain_edge(const struct history *h, const struct precedence *edge)
{
	struct label from = tx_label(h, edge->from), to = tx_label(h, edge->to), object;

	if (edge->kind == EDGE_REAL_TIME)
		return xasprintf("%s ended before %s began", from.text, to.text);
	if (edge->kind == EDGE_HANDLE)
		return xasprintf("%s ran before %s on one handle", from.text, to.text);
	object = object_label(h, edge->object);
	if (edge->kind == EDGE_WR)
		return xasprintf("%s read %s from %s", to.text, object.text, from.text);
	if (edge->kind == EDGE_WW)
		return xasprintf("%s's version of %s comes before %s's", from.text, object.text,
				 to.text);
	return xasprintf("%s read %s as it was before %s wrote it", from.text, object.text,
			 to.text);
}

static char *explain_fault(const struct history *h, const struct verdict *v)
{
	const struct op *read = &h->ops[v->read];
	struct label writer = { "the initial state" };
	struct label value = value_label(h, h->objects[read->object].initial);

	if (v->write < INITIAL) {
		writer = tx_label(h, h->ops[v->write].tx);
		value = value_label(h, h->ops[v->write].value);
	}
	switch (v->fault) {
	case READ_UNCOMMITTED:
		return xasprintf("which %s wrote but did not commit", writer.text);
	case READ_INTERMEDIATE:
		return xasprintf("which %s wrote and then overwrote itself", writer.text);
	case READ_NOT_OWN:
		return xasprintf("after it had itself written %s", value.text);
	case READ_NOT_LATEST:
		return xasprintf("when the last committed value was %s, from %s", value.text,
				 writer.text);
	case READ_WRONG_BYTES:
		return xasprintf("but that version holds %s, from %s", value.text, writer.text);
	default:
		return xasprintf("which no other transaction wrote%s", h->recorded ?
				 " (unless it ran without STMK_RECORD)" : "");
	}
}

static char *explain_read(const struct history *h, const struct verdict *v)
{
	const struct op *read = &h->ops[v->read];
	char *fault = explain_fault(h, v);
	char *text = xasprintf("%s read %s from %s, %s", tx_label(h, read->tx).text,
			       value_label(h, read->value).text,
			       object_label(h, read->object).text, fault);

	free(fault);
	return text;
}

/* Prints @text with @put, and frees it. */
static void put_once(FILE *out, void (*put)(FILE *out, const char *text), char *text)
{
	put(out, text);
	free(text);
}

/*
 * Whether there is a cycle or a faulty read to show. For an undecided recording we show why its
 * hypothesis failed, though that does not prove the history wrong.
 */
static bool has_objection(const struct history *h, const struct verdict *v)
{
	return v->outcome == OUTCOME_NO || (v->outcome == OUTCOME_UNDECIDED && h->recorded);
}

static void text_order(FILE *out, const struct history *h, const struct verdict *v)
{
	uint32_t shown = v->nr_order < SHOWN_TXS ? v->nr_order : SHOWN_TXS;

	if (h->recorded && !v->hypothesis_failed) {
		fputs("  the recorded version order holds\n", out);
		return;
	}
	if (h->recorded)
		fputs("  the recorded version order does not hold, but another does\n", out);
	fputs(shown ? "  serial order:" : "  no transaction counts", out);
	for (uint32_t i = 0; i < shown; i++)
		fprintf(out, " %s", tx_label(h, v->order[i]).text);
	if (shown < v->nr_order)
		fprintf(out, " and %u more, which --json lists", v->nr_order - shown);
	fputc('\n', out);
	for (uint32_t i = 0; i < shown; i++)
		if (h->txs[v->order[i]].status == TX_PENDING)
			fprintf(out, "  %s is commit-pending, and taken as %s\n",
				tx_label(h, v->order[i]).text,
				v->commits[v->order[i]] ? "committed" : "aborted");
}

static void text_origin(FILE *out, const struct history *h, uint32_t index)
{
	const struct tx *tx = &h->txs[index];

	if (h->recorded)
		fprintf(out, "  %s: pid %u, %s, %s\n", tx_label(h, index).text, tx->pid,
			mode_names[tx->mode], status_names[tx->status]);
}

static void text_objection(FILE *out, const struct history *h, const struct verdict *v)
{
	if (v->ground == GROUND_SEARCH)
		fprintf(out, "  no version order fits; in %s:\n",
			h->recorded ? "the recorded one" : "commit order, for one");
	if (v->ground == GROUND_HYPOTHESIS)
		fprintf(out, "  in the recorded version order%s:\n",
			v->outcome == OUTCOME_NO ? "" : ", part of which had to be inferred");
	if (v->fault) {
		fputs("  ", out);
		put_once(out, put_text, explain_read(h, v));
		fputc('\n', out);
		text_origin(out, h, h->ops[v->read].tx);
		return;
	}
	fputs("  cycle:", out);
	for (uint32_t i = 0; i < v->nr_cycle; i++)
		fprintf(out, " %s ->", tx_label(h, v->cycle[i].from).text);
	fprintf(out, " %s\n", tx_label(h, v->cycle[0].from).text);
	for (const struct precedence *edge = v->cycle; edge < v->cycle + v->nr_cycle; edge++) {
		fprintf(out, "    %s -> %s  ", tx_label(h, edge->from).text,
			tx_label(h, edge->to).text);
		put_once(out, put_text, name_edge(h, edge));
		fputs(": ", out);
		put_once(out, put_text, explain_edge(h, edge));
		fputc('\n', out);
	}
	for (uint32_t i = 0; i < v->nr_cycle; i++)
		text_origin(out, h, v->cycle[i].from);
}

void report_text(FILE *out, const char *path, const struct history *h, const struct verdict *v)
{
	put_text(out, path);
	fprintf(out, ": %s\n", verdict_name(v));
	if (h->recorded)
		fprintf(out, "  region %016" PRIx64 ", order(%s): %u transactions\n", h->region,
			order_names[h->order], h->nr_txs);
	if (v->outcome == OUTCOME_YES)
		text_order(out, h, v);
	if (v->outcome == OUTCOME_UNDECIDED)
		fputs("  the search used up its budget, which --budget raises\n", out);
	if (has_objection(h, v))
		text_objection(out, h, v);
}

static void add_json_order(struct json *json, const struct history *h, const struct verdict *v)
{
	json_open_array(json, "serial_order");
	for (uint32_t i = 0; i < v->nr_order; i++)
		json_string(json, NULL, tx_label(h, v->order[i]).text);
	json_close(json);

	json_open_array(json, "taken_as_committed");
	for (uint32_t i = 0; i < h->nr_txs; i++)
		if (h->txs[i].status == TX_PENDING && v->commits[i])
			json_string(json, NULL, tx_label(h, i).text);
	json_close(json);
}

static void add_json_read(struct json *json, const struct history *h, const struct verdict *v)
{
	const struct op *read = &h->ops[v->read];
	char *text = explain_read(h, v);

	json_open_object(json, "read");
	json_string(json, "transaction", tx_label(h, read->tx).text);
	json_string(json, "object", object_label(h, read->object).text);
	json_string(json, "value", value_label(h, read->value).text);
	json_string(json, "fault", fault_names[v->fault]);
	json_string(json, "text", text);
	json_close(json);
	free(text);
}

static void add_json_cycle(struct json *json, const struct history *h, const struct verdict *v)
{
	json_open_array(json, "cycle");
	for (const struct precedence *edge = v->cycle; edge < v->cycle + v->nr_cycle; edge++) {
		json_open_object(json, NULL);
		json_string(json, "from", tx_label(h, edge->from).text);
		json_string(json, "to", tx_label(h, edge->to).text);
		json_string(json, "kind", edge_names[edge->kind]);
		if (edge->object == NIL)
			json_null(json, "object");
		else
			json_string(json, "object", object_label(h, edge->object).text);
		json_close(json);
	}
	json_close(json);
}

void report_json(FILE *out, const char *path, const struct history *h, const struct verdict *v)
{
	struct json json = json_start(out);

	json_string(&json, "file", path);
	json_string(&json, "verdict", verdict_name(v));
	json_string(&json, "criterion", criterion_names[v->criterion]);
	json_string(&json, "order", order_names[h->order]);
	json_uint(&json, "transactions", h->nr_txs);
	json_uint(&json, "steps", v->steps);
	if (h->recorded) {
		json_format(&json, "region", "%016" PRIx64, h->region);
		json_bool(&json, "recorded_order_holds", !v->hypothesis_failed);
	}
	if (v->outcome == OUTCOME_YES)
		add_json_order(&json, h, v);
	if (has_objection(h, v)) {
		json_string(&json, "ground", ground_names[v->ground]);
		if (v->fault)
			add_json_read(&json, h, v);
		else
			add_json_cycle(&json, h, v);
	}
	json_finish(&json);
}

static void dot_tx(FILE *out, const struct history *h, uint32_t index)
{
	const struct tx *tx = &h->txs[index];
	struct label name = tx_label(h, index);

	fprintf(out, "\t%s [label=\"%s, %s", name.text, name.text, status_names[tx->status]);
	if (h->recorded)
		fprintf(out, "\\npid %u, %s", tx->pid, mode_names[tx->mode]);
	for (uint32_t i = 0; i < tx->nr_ops && i < SHOWN_OPS; i++) {
		const struct op *op = tx_ops(h, index) + i;

		fprintf(out, "\\n%c(", op->write ? 'w' : 'r');
		put_dot(out, object_label(h, op->object).text);
		fprintf(out, ",%s)", value_label(h, op->value).text);
	}
	fprintf(out, "%s\"%s];\n", tx->nr_ops > SHOWN_OPS ? "\\n..." : "",
		tx->status == TX_COMMITTED ? "" : ", style=dashed");
}

static void dot_order(FILE *out, const struct history *h, const struct verdict *v)
{
	for (uint32_t i = 0; i < v->nr_order; i++) {
		if (i == SHOWN_TXS) {
			fprintf(out, "\tmore [label=\"%u more\"];\n\t%s -> more;\n",
				v->nr_order - i, tx_label(h, v->order[i - 1]).text);
			return;
		}
		dot_tx(out, h, v->order[i]);
		if (i)
			fprintf(out, "\t%s -> %s;\n", tx_label(h, v->order[i - 1]).text,
				tx_label(h, v->order[i]).text);
	}
}

static void dot_objection(FILE *out, const struct history *h, const struct verdict *v)
{
	if (v->fault) {
		uint32_t reader = h->ops[v->read].tx;

		dot_tx(out, h, reader);
		fputs("\tfault [shape=note, color=red, label=\"", out);
		put_once(out, put_dot, explain_read(h, v));
		fprintf(out, "\"];\n\tfault -> %s [color=red];\n", tx_label(h, reader).text);
		return;
	}
	for (const struct precedence *edge = v->cycle; edge < v->cycle + v->nr_cycle; edge++) {
		dot_tx(out, h, edge->from);
		fprintf(out, "\t%s -> %s [color=red, label=\"", tx_label(h, edge->from).text,
			tx_label(h, edge->to).text);
		put_once(out, put_dot, name_edge(h, edge));
		fputs("\"];\n", out);
	}
}

void report_dot(FILE *out, const char *path, const struct history *h, const struct verdict *v)
{
	fputs("digraph history {\n\trankdir=LR;\n\tnode [shape=box];\n\tlabel=\"", out);
	put_dot(out, path);
	fprintf(out, ": %s\";\n", verdict_name(v));
	if (v->outcome == OUTCOME_YES)
		dot_order(out, h, v);
	if (has_objection(h, v))
		dot_objection(out, h, v);
	fputs("}\n", out);
}
