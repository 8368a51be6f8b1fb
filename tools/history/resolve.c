// SPDX-License-Identifier: MIT
/*
 * Builds a recording's hypothesis from its stamps.
 *
 * Some values were never recorded: what an object held before the recording began, and what an
 * unaligned stmk_add() made of it. Each of those is an "unknown". An aligned add changes a
 * value's hash by a known amount. So each version's value is either known, or an unknown plus an
 * offset. The first read of such a version settles the unknown, and every later read must match
 * it.
 */
#include <stdlib.h>

#include "merge.h"

/* If a read with no stamp does not match its likeliest version, try this many on each side. */
#define REACH 256

struct unknown {
	uint64_t value;
	bool settled;
};

struct resolver {
	struct merge *m;
	struct history *h;
	/* The first nr_objects of them are the objects' initial values. */
	struct unknown *unknowns;
	uint32_t nr_unknowns;
	/* By write: the unknown that its value depends on, or NIL. */
	uint32_t *base;
	uint64_t *offset;		/* by write: its value, less that unknown */
};

uint32_t count_up_to(const struct keyed *items, uint32_t count, uint64_t key)
{
	uint32_t low = 0;

	while (low < count) {
		uint32_t middle = low + (count - low) / 2;

		if (items[middle].key <= key)
			low = middle + 1;
		else
			count = middle;
	}
	return low;
}

struct keyed *sorted_commits(const struct merge *m, uint32_t *count)
{
	struct keyed *commits = xcalloc(m->h->nr_txs, sizeof(*commits));

	*count = 0;
	for (uint32_t i = 0; i < m->h->nr_txs; i++)
		if (m->h->txs[i].visible && m->stamps[i].commit)
			commits[(*count)++] = (struct keyed){ m->stamps[i].commit, i };
	sort_keyed(commits, *count);
	return commits;
}

void index_versions(struct merge *m)
{
	const struct history *h = m->h;
	uint32_t count, *end = xcalloc(h->nr_objects + 1, sizeof(*end));
	struct keyed *commits = sorted_commits(m, &count);

	for (uint32_t i = 0; i < h->nr_ops; i++)
		end[h->ops[i].object] += h->ops[i].write && h->txs[h->ops[i].tx].visible;
	for (uint32_t i = 0; i < h->nr_objects; i++)
		end[i + 1] += end[i];
	m->versions = xreallocarray(m->versions, end[h->nr_objects], sizeof(*m->versions));
	/*
	 * We fill each object's range from the back, so end[] finishes as the start of each
	 * range.
	 */
	while (count--) {
		uint32_t tx = commits[count].index;

		for (const struct op *op = tx_ops(h, tx); op < tx_ops_end(h, tx); op++)
			if (op->write)
				m->versions[--end[op->object]] =
					(struct keyed){ commits[count].key, op - h->ops };
	}
	free(m->first_version);
	m->first_version = end;
	free(commits);
}

/* The position after @object's last version that is stamped at or before @stamp. */
static uint32_t position(const struct merge *m, uint32_t object, uint64_t stamp)
{
	uint32_t first = m->first_version[object], end = m->first_version[object + 1];

	return first + count_up_to(m->versions + first, end - first, stamp);
}

/*
 * Returns the write of @object that has this stamp. If there is none, it returns INITIAL for a
 * stamp from before the recording, and otherwise NIL.
 */
static uint32_t stamped(const struct merge *m, uint32_t object, uint64_t stamp)
{
	uint32_t i = position(m, object, stamp);

	if (i == m->first_version[object])
		return stamp <= m->baseline ? INITIAL : NIL;
	return m->versions[i - 1].key == stamp ? m->versions[i - 1].index : NIL;
}

/*
 * Returns the write that made @object's newest version when the clock stood at @stamp. A write
 * with an @at was committed in the past, under a newer version, and so does not count.
 */
static uint32_t latest(const struct merge *m, uint32_t object, uint64_t stamp)
{
	for (uint32_t i = position(m, object, stamp); i > m->first_version[object]; i--)
		if (!m->h->ops[m->versions[i - 1].index].at)
			return m->versions[i - 1].index;
	return INITIAL;
}

static uint32_t *next_of(struct history *h, uint32_t object, uint32_t write)
{
	return write == INITIAL ? &h->objects[object].first : &h->ops[write].link;
}

/*
 * Links @object's versions in order, by repeating their commits. Each became the newest, unless
 * it was committed in the past: then it goes beside the version that its entry names. @below is
 * scratch space, which holds the next older version for each write.
 */
static void order_versions(struct resolver *r, uint32_t object, uint32_t *below)
{
	const struct merge *m = r->m;
	uint32_t last = INITIAL;

	r->h->objects[object].first = NIL;
	for (uint32_t i = m->first_version[object]; i < m->first_version[object + 1]; i++) {
		uint32_t write = m->versions[i].index;
		struct op *op = &r->h->ops[write];
		uint32_t named = op->at && op->at < m->versions[i].key ?
				 stamped(m, object, op->at) : NIL;

		if (op->names_above)
			named = named < INITIAL ? below[named] : NIL;
		below[write] = named == NIL ? last : named;
		op->link = *next_of(r->h, object, below[write]);
		*next_of(r->h, object, below[write]) = write;
		if (op->link == NIL)
			last = write;
		else
			below[op->link] = write;
	}
}

/*
 * Finds the version that the add @write was applied to, links the add's read to it, and derives
 * the add's value from it.
 */
static void link_add(struct resolver *r, uint32_t write, uint64_t stamp)
{
	struct op *read = &r->h->ops[write - 1];
	uint32_t object = read->object;

	read->link = read->at ? stamped(r->m, object, read->at) : latest(r->m, object, stamp - 1);
	if (read->at >= stamp)
		read->link = NIL;
	if (r->h->ops[write].unaligned || read->link == NIL) {
		r->unknowns = grow(r->unknowns, r->nr_unknowns, sizeof(*r->unknowns));
		r->unknowns[r->nr_unknowns] = (struct unknown){};
		r->base[write] = r->nr_unknowns++;
	} else if (read->link == INITIAL) {
		r->base[write] = object;
	} else {
		r->base[write] = r->base[read->link];
		r->offset[write] += r->offset[read->link];
	}
}

static void link_adds(struct resolver *r)
{
	const struct merge *m = r->m;

	for (r->nr_unknowns = 0; r->nr_unknowns < r->h->nr_objects; r->nr_unknowns++) {
		r->unknowns = grow(r->unknowns, r->nr_unknowns, sizeof(*r->unknowns));
		r->unknowns[r->nr_unknowns] = (struct unknown){};
	}
	for (uint32_t i = 0; i < m->first_version[r->h->nr_objects]; i++) {
		uint32_t write = m->versions[i].index;

		r->base[write] = NIL;
		r->offset[write] = r->h->ops[write].value;
		if (r->h->ops[write].add)
			link_add(r, write, m->versions[i].key);
	}
}

static uint32_t base_of(const struct resolver *r, uint32_t object, uint32_t write)
{
	return write == INITIAL ? object : r->base[write];
}

static uint64_t value_of(const struct resolver *r, uint32_t object, uint32_t write)
{
	uint32_t base = base_of(r, object, write);
	uint64_t offset = write == INITIAL ? 0 : r->offset[write];

	return base == NIL ? offset : offset + r->unknowns[base].value;
}

/*
 * Links @read to @write if that can have the value which was read, and returns whether it did.
 * If the value depended on an unknown, this settles the unknown.
 */
static bool match(struct resolver *r, struct op *read, uint32_t write)
{
	uint32_t base = base_of(r, read->object, write);
	uint64_t value = value_of(r, read->object, write);

	if (write != INITIAL && r->h->ops[write].tx == read->tx)
		return false;
	if (base != NIL && !r->unknowns[base].settled)
		r->unknowns[base] = (struct unknown){ read->value - value, true };
	else if (value != read->value)
		return false;
	read->link = write;
	return true;
}

/*
 * The engine erases a version's stamp once that is older than every live transaction. A read
 * with no stamp therefore most likely got the version that was newest when its transaction
 * started. If the values differ, try the versions nearby, and mark a match as a guess.
 */
static void link_unstamped(struct resolver *r, struct op *read)
{
	const struct merge *m = r->m;
	uint64_t start = m->stamps[read->tx].start;
	uint32_t first = m->first_version[read->object], end = m->first_version[read->object + 1];
	uint32_t middle;
	bool found = false;

	read->link = latest(m, read->object, start);
	if (match(r, read, read->link))
		return;
	middle = position(m, read->object, start);
	for (uint32_t i = middle; !found && i < end && i < middle + REACH; i++)
		found = match(r, read, m->versions[i].index);
	for (uint32_t i = middle; !found && i + REACH > middle; i--) {
		found = match(r, read, i == first ? INITIAL : m->versions[i - 1].index);
		if (i == first)
			break;
	}
	r->h->txs[read->tx].doubtful |= found;
}

static bool is_plain_read(const struct op *op)
{
	return is_outer_read(op) && !op->add;
}

static void link_reads(struct resolver *r)
{
	struct history *h = r->h;

	for (struct op *op = h->ops; op < h->ops + h->nr_ops; op++) {
		if (!is_plain_read(op) || !op->at)
			continue;
		op->link = stamped(r->m, op->object, op->at);
		if (op->link != NIL)
			match(r, op, op->link);
	}
	for (struct op *op = h->ops; op < h->ops + h->nr_ops; op++)
		if (is_plain_read(op) && !op->at)
			link_unstamped(r, op);
}

/*
 * Takes a guessed commit as aborted after all, if nobody read its writes or placed a version
 * beside them. The history is just as legal that way, and rests on fewer guesses. Returns
 * whether there was such a commit.
 */
static bool drop_unseen(const struct merge *m)
{
	struct history *h = m->h;
	bool *seen = xcalloc(h->nr_txs, sizeof(*seen));
	bool dropped = false;

	for (const struct op *op = h->ops; op < h->ops + h->nr_ops; op++) {
		uint32_t source = is_outer_read(op) ? op->link : NIL;

		if (op->write && op->at)
			source = stamped(m, op->object, op->at);
		if (source < INITIAL)
			seen[h->ops[source].tx] = true;
	}
	for (uint32_t i = 0; i < h->nr_txs; i++) {
		if (h->txs[i].guessed && !seen[i]) {
			h->txs[i].guessed = false;
			h->txs[i].visible = false;
			dropped = true;
		}
	}
	free(seen);
	return dropped;
}

/*
 * An add reads its object only if it commits, and the reads of a forwarding attempt count only
 * if it commits. For pending transactions that are taken as aborted, make those reads trivially
 * legal: each becomes a local read that is linked to itself.
 */
static void void_failed_reads(struct history *h)
{
	for (uint32_t i = 0; i < h->nr_ops; i++) {
		struct op *op = &h->ops[i];
		const struct tx *tx = &h->txs[op->tx];

		if (!op->write && tx->status == TX_PENDING && !tx->visible &&
		    (op->add || tx->mode == MODE_FORWARD)) {
			op->local = true;
			op->link = i;
		}
	}
}

static void fill_in_values(struct resolver *r)
{
	struct history *h = r->h;

	for (uint32_t i = 0; i < h->nr_objects; i++)
		h->objects[i].initial = r->unknowns[i].value;
	for (uint32_t i = 0; i < h->nr_ops; i++) {
		struct op *op = &h->ops[i];

		if (op->add && h->txs[op->tx].visible && (op->write || op->link != NIL))
			op->value = value_of(r, op->object, op->write ? i : op->link);
	}
}

void resolve(struct merge *m)
{
	struct history *h = m->h;
	struct resolver r = {
		.m = m, .h = h,
		.base = nil_array(h->nr_ops),
		.offset = xcalloc(h->nr_ops, sizeof(*r.offset)),
	};

	do {
		free(r.unknowns);
		r.unknowns = NULL;
		for (uint32_t i = 0; i < h->nr_txs; i++)
			h->txs[i].doubtful = h->txs[i].guessed;
		void_failed_reads(h);
		index_versions(m);
		/* link_adds() fills @base afresh, so until then it serves as scratch space. */
		for (uint32_t i = 0; i < h->nr_objects; i++)
			order_versions(&r, i, r.base);
		link_adds(&r);
		link_reads(&r);
	} while (drop_unseen(m));
	fill_in_values(&r);

	free(r.unknowns);
	free(r.base);
	free(r.offset);
}
