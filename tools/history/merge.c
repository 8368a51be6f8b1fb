// SPDX-License-Identifier: MIT
/* Reads the entries of one region's files into transactions, in the order in which they began. */
#include <stdlib.h>

#include "merge.h"

/* One transaction's entries. */
struct span {
	const struct record_entry *begin;
	uint32_t length;
	uint32_t file;
};

struct reader {
	struct merge m;
	const struct record_file *files;
	struct span *spans;
	uint32_t nr_spans;
	size_t nr_ops;		/* an upper bound, for allocating the history's */
	struct map objects;
	/* How many objects are targets of stmk_add(); they are numbered first. */
	uint32_t nr_added;
	uint32_t *written;	/* by object: its latest write so far */
	uint32_t *previous;	/* by file: its latest transaction so far */
};

static bool is_access(uint32_t type)
{
	return type == RECORD_READ || type == RECORD_WRITE || type == RECORD_ADD;
}

/*
 * Whether @entry can come next in a file. @step is the type of the entry before it, and @began
 * is the time of the latest begin.
 */
static bool may_follow(const struct record_entry *entry, uint32_t step, uint64_t began)
{
	switch (entry->type) {
	case RECORD_BEGIN:
		return step == RECORD_END && entry->detail < NR_MODES && entry->time >= began;
	case RECORD_READ:
		return step == RECORD_BEGIN || step == RECORD_READ;
	case RECORD_WRITE:
	case RECORD_ADD:
		return step == RECORD_BEGIN || is_access(step);
	case RECORD_COMMIT:
		return step == RECORD_WRITE || step == RECORD_ADD;
	case RECORD_END:
		return step != RECORD_END && entry->detail <= RECORD_LEFT_OUT &&
		       entry->time >= began;
	}
	return false;
}

/*
 * A forwarding attempt may read values that never commit, so it need not be opaque unless it
 * commits, and the history leaves it out. If its process died before it asked to commit, no
 * entry says so, but it has failed all the same.
 */
static bool is_left_out(const struct span *span)
{
	const struct record_entry *last = span->begin + span->length - 1;

	if (last->type == RECORD_END)
		return last->detail == RECORD_LEFT_OUT;
	return span->begin->detail == MODE_FORWARD && last->type != RECORD_COMMIT;
}

static uint32_t find_object(struct reader *r, uint64_t ref)
{
	struct history *h = r->m.h;
	uint32_t object = map_add(&r->objects, ref, 0, h->nr_objects);

	if (object == h->nr_objects) {
		h->objects = grow(h->objects, object, sizeof(*h->objects));
		r->written = grow(r->written, object, sizeof(*r->written));
		h->objects[h->nr_objects++] = (struct object){ .ref = ref };
		r->written[object] = NIL;
	}
	return object;
}

static int find_spans(struct reader *r, uint32_t index, struct input_error *error)
{
	const struct record_file *file = &r->files[index];
	const struct record_entry *end = file->entries + file->header.nr_entries;
	struct span span = { .file = index };
	uint32_t step = RECORD_END;
	uint64_t began = 0;

	if (file->header.order != r->files->header.order)
		return input_fail(error, 0, 0, "%s and %s differ on their region's order",
				  r->files->name, file->name);
	for (const struct record_entry *entry = file->entries; entry < end; entry++) {
		if (!may_follow(entry, step, began))
			return input_fail(error, 0, 0, "%s is damaged at entry %td", file->name,
					  entry - file->entries);
		step = entry->type;
		r->nr_ops += is_access(step) + (step == RECORD_ADD);
		if (step == RECORD_ADD)
			find_object(r, entry->ref);
		if (step == RECORD_BEGIN) {
			began = entry->time;
			span.begin = entry;
			if (entry->stamp < r->m.baseline)
				r->m.baseline = entry->stamp;
		}
		span.length = entry + 1 - span.begin;
		if ((step == RECORD_END || entry + 1 == end) && !is_left_out(&span)) {
			r->spans = grow(r->spans, r->nr_spans, sizeof(*r->spans));
			r->spans[r->nr_spans++] = span;
		}
	}
	return 0;
}

/*
 * Appends the operation for @entry. All of a transaction's adds to one object are combined into
 * one read and one write.
 */
static void add_access(struct reader *r, uint32_t tx, const struct record_entry *entry,
		       uint32_t format)
{
	struct history *h = r->m.h;
	struct op op = {
		.value = entry->sum, .at = entry->stamp, .link = NIL,
		.tx = tx, .object = find_object(r, entry->ref),
		.write = entry->type != RECORD_READ, .add = entry->type == RECORD_ADD,
		.names_above = format == 1,
	};
	uint32_t earlier = op.write ? r->written[op.object] : NIL;

	op.unaligned = op.add && entry->detail;
	if (op.object >= r->nr_added)
		op.value ^= mix64(entry->detail);
	if (earlier != NIL && h->ops[earlier].tx == tx) {
		h->ops[earlier].value += op.value;
		h->ops[earlier].unaligned |= op.unaligned;
		return;
	}
	if (op.add) {
		h->ops[h->nr_ops] = op;
		h->ops[h->nr_ops++].write = false;
		op.at = 0;
	}
	if (op.write)
		r->written[op.object] = h->nr_ops;
	h->ops[h->nr_ops++] = op;
}

static void add_tx(struct reader *r, const struct span *span)
{
	const struct record_entry *end = span->begin + span->length, *last = end - 1;
	struct history *h = r->m.h;
	uint32_t index = h->nr_txs++;
	struct tx_stamps *stamps = &r->m.stamps[index];
	struct tx *tx = &h->txs[index];

	*tx = (struct tx){
		.number = h->nr_txs, .begin = span->begin->time, .end = NEVER,
		.first_op = h->nr_ops, .previous = r->previous[span->file],
		.pid = r->files[span->file].header.pid, .mode = span->begin->detail,
		.status = last->type == RECORD_COMMIT ? TX_PENDING : TX_LIVE,
	};
	r->previous[span->file] = index;
	if (last->type == RECORD_END) {
		tx->end = last->time;
		tx->status = last->detail == RECORD_COMMITTED ? TX_COMMITTED : TX_ABORTED;
	}
	stamps->start = span->begin->stamp;

	for (const struct record_entry *entry = span->begin; entry < end; entry++) {
		if (entry->type == RECORD_COMMIT && may_commit(tx)) {
			stamps->asked = entry->time;
			stamps->commit = entry->stamp;
		}
		/*
		 * An add is applied at the commit, so in a transaction that failed it read
		 * nothing.
		 */
		if (is_access(entry->type) && (entry->type != RECORD_ADD || may_commit(tx)))
			add_access(r, index, entry, r->files[span->file].header.version);
	}
	tx->nr_ops = h->nr_ops - tx->first_op;
	tx->visible = tx->status == TX_COMMITTED || stamps->commit;
}

static int add_txs(struct reader *r, struct input_error *error)
{
	struct keyed *begins = xcalloc(r->nr_spans, sizeof(*begins));
	struct history *h = r->m.h;

	for (uint32_t i = 0; i < r->nr_spans; i++)
		begins[i] = (struct keyed){ r->spans[i].begin->time, i };
	sort_keyed(begins, r->nr_spans);

	h->txs = xcalloc(r->nr_spans, sizeof(*h->txs));
	h->ops = xcalloc(r->nr_ops, sizeof(*h->ops));
	r->m.stamps = xcalloc(r->nr_spans, sizeof(*r->m.stamps));
	for (uint32_t i = 0; i < r->nr_spans; i++)
		add_tx(r, &r->spans[begins[i].index]);
	free(begins);

	for (uint32_t i = 0; i < h->nr_ops; i++)
		if (h->ops[i].write && h->txs[h->ops[i].tx].visible &&
		    !r->m.stamps[h->ops[i].tx].commit)
			return input_fail(error, 0, 0, "damaged: pid %u committed with no stamp",
					  h->txs[h->ops[i].tx].pid);
	return 0;
}

int merge_files(const struct record_file *files, size_t count, struct history *h,
		struct input_error *error)
{
	struct reader r = {
		.m = { .h = h, .baseline = UINT64_MAX },
		.files = files,
		.previous = nil_array(count),
	};
	int ret = 0;

	*h = (struct history){
		.order = files->header.order, .recorded = true, .region = files->header.region,
	};
	for (size_t i = 0; !ret && i < count; i++)
		ret = find_spans(&r, i, error);
	r.nr_added = h->nr_objects;
	if (!ret)
		ret = add_txs(&r, error);
	map_free(&r.objects);
	free(r.spans);
	free(r.written);
	free(r.previous);

	if (ret) {
		history_free(h);
	} else {
		infer_stamps(&r.m);
		resolve(&r.m);
	}
	free(r.m.stamps);
	free(r.m.versions);
	free(r.m.first_version);
	return ret;
}
