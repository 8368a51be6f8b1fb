// SPDX-License-Identifier: MIT
/*
 * Guesses the outcome of commits that were cut short.
 *
 * Each commit that writes takes the next number, its stamp, from the region's clock. A process
 * that was killed in mid-commit may never have heard whether it got one. If it did, that stamp
 * is missing from the recording, and leaves a gap. This file pairs such transactions with gaps,
 * going by what other transactions then read. A wrong pairing cannot make a bad history pass,
 * because it only becomes part of a hypothesis, which is then tested.
 */
#include <stdlib.h>

#include "merge.h"

/* We consider this many gaps for each transaction, from the earliest that it can have taken. */
#define MAX_GAPS 16
/* One read that speaks against a pairing outweighs this many that speak for it. */
#define OBJECTION 1000

struct pairing {
	uint64_t stamp;
	/* Of @stamp from the earliest that the transaction can have taken. */
	uint64_t distance;
	int64_t evidence;
	uint32_t tx;
};

struct inference {
	struct merge *m;
	struct keyed *commits;
	/* By commit: the earliest end time among it and all later commits. */
	uint64_t *first_end;
	uint32_t nr_commits;
	uint64_t clock;		/* the latest stamp that anybody saw */
	struct pairing *pairings;
	struct keyed *by_stamp;
	uint32_t nr_pairings;
	struct map writes;	/* from a transaction and an object to the write */
};

static bool is_unheard(const struct merge *m, uint32_t tx)
{
	return m->h->txs[tx].status == TX_PENDING && !m->stamps[tx].commit;
}

static void survey(struct inference *in)
{
	const struct history *h = in->m->h;
	uint64_t end = NEVER;

	in->commits = sorted_commits(in->m, &in->nr_commits);
	in->first_end = xcalloc(in->nr_commits, sizeof(*in->first_end));
	for (uint32_t i = in->nr_commits; i--;) {
		if (h->txs[in->commits[i].index].end < end)
			end = h->txs[in->commits[i].index].end;
		in->first_end[i] = end;
	}
	in->clock = in->nr_commits ? in->commits[in->nr_commits - 1].key : 0;
	for (uint32_t i = 0; i < h->nr_txs; i++)
		if (in->m->stamps[i].start > in->clock)
			in->clock = in->m->stamps[i].start;
	for (uint32_t i = 0; i < h->nr_ops; i++)
		if (h->ops[i].at > in->clock)
			in->clock = h->ops[i].at;
}

/*
 * Returns a stamp that the transaction's own must exceed. Its commit came after it started, and
 * after every commit that had ended when it asked to commit.
 */
static uint64_t floor_of(const struct inference *in, const struct tx_stamps *stamps)
{
	uint32_t low = 0, high = in->nr_commits;

	while (low < high) {
		uint32_t middle = low + (high - low) / 2;

		if (in->first_end[middle] < stamps->asked)
			low = middle + 1;
		else
			high = middle;
	}
	if (low && in->commits[low - 1].key > stamps->start)
		return in->commits[low - 1].key;
	return stamps->start;
}

static void propose(struct inference *in, uint32_t tx)
{
	const struct history *h = in->m->h;
	uint64_t floor = floor_of(in, &in->m->stamps[tx]), stamp = floor;
	uint32_t next = count_up_to(in->commits, in->nr_commits, floor);

	for (const struct op *op = tx_ops(h, tx); op < tx_ops_end(h, tx); op++)
		if (op->write)
			map_add(&in->writes, tx, op->object, op - h->ops);
	for (int gaps = 0; gaps < MAX_GAPS && stamp++ < in->clock;) {
		if (next < in->nr_commits && in->commits[next].key <= stamp) {
			next++;
			continue;
		}
		in->pairings = grow(in->pairings, in->nr_pairings, sizeof(*in->pairings));
		in->pairings[in->nr_pairings++] = (struct pairing){ stamp, stamp - floor, 0, tx };
		gaps++;
	}
}

/*
 * Scores how well @op fits the pairing @p: 1 if it speaks for it, -OBJECTION if it contradicts
 * it, and 0 if it tells nothing. @write is what @p's transaction wrote to the same object, or
 * NULL. If @op has no stamp, @known is the write that it would have seen without @p, or NULL.
 */
static int testimony(const struct op *op, const struct pairing *p, const struct op *write,
		     const struct op *known)
{
	if (p->stamp == op->at)
		return write && (op->write || op->add || write->add || write->value == op->value) ?
		       1 : -OBJECTION;
	if (!write || op->write)
		return 0;
	/* The read got an older version, though with this pairing it would have seen @write. */
	if (op->at)
		return -OBJECTION;
	if (op->add || write->add)
		return 0;
	if (write->value != op->value)
		return -OBJECTION;
	return !known || known->value != op->value;
}

/*
 * Adds @op's testimony to each pairing that could have changed what it saw: those whose stamp
 * lies between the version that it got and the start of its transaction.
 */
static void hear(struct inference *in, const struct op *op)
{
	const struct merge *m = in->m;
	uint64_t from = op->at, to = m->stamps[op->tx].start;
	const struct op *known = NULL;

	if (!from) {
		const struct keyed *versions = m->versions + m->first_version[op->object];
		uint32_t count = m->versions + m->first_version[op->object + 1] - versions;

		count = count_up_to(versions, count, to);
		if (count) {
			from = versions[count - 1].key;
			known = &m->h->ops[versions[count - 1].index];
		}
	}
	for (uint32_t i = from ? count_up_to(in->by_stamp, in->nr_pairings, from - 1) : 0;
	     i < in->nr_pairings && (in->by_stamp[i].key <= to || in->by_stamp[i].key == op->at);
	     i++) {
		struct pairing *p = &in->pairings[in->by_stamp[i].index];
		uint32_t write = map_get(&in->writes, p->tx, op->object);

		p->evidence += testimony(op, p, write == NIL ? NULL : &m->h->ops[write], known);
	}
}

static void hear_all(struct inference *in)
{
	const struct history *h = in->m->h;
	bool *disputed = xcalloc(h->nr_objects, sizeof(*disputed));

	in->by_stamp = xcalloc(in->nr_pairings, sizeof(*in->by_stamp));
	for (uint32_t i = 0; i < in->nr_pairings; i++)
		in->by_stamp[i] = (struct keyed){ in->pairings[i].stamp, i };
	sort_keyed(in->by_stamp, in->nr_pairings);
	index_versions(in->m);

	for (const struct op *op = h->ops; op < h->ops + h->nr_ops; op++)
		disputed[op->object] |= op->write && is_unheard(in->m, op->tx);
	for (const struct op *op = h->ops; op < h->ops + h->nr_ops; op++)
		if (disputed[op->object] && (op->at || (!op->write && !op->add)))
			hear(in, op);
	free(disputed);
}

static int likelier_first(const void *left, const void *right)
{
	const struct pairing *a = left, *b = right;

	if (a->evidence != b->evidence)
		return a->evidence > b->evidence ? -1 : 1;
	if (a->distance != b->distance)
		return a->distance < b->distance ? -1 : 1;
	return (a->tx > b->tx) - (a->tx < b->tx);
}

static void pair_up(struct inference *in)
{
	struct merge *m = in->m;
	struct map taken = {};

	qsort(in->pairings, in->nr_pairings, sizeof(*in->pairings), likelier_first);
	for (const struct pairing *p = in->pairings; p < in->pairings + in->nr_pairings; p++) {
		if (!is_unheard(m, p->tx) || map_add(&taken, p->stamp, 0, p->tx) != p->tx)
			continue;
		m->stamps[p->tx].commit = p->stamp;
		m->h->txs[p->tx].visible = true;
		m->h->txs[p->tx].guessed = true;
	}
	map_free(&taken);
}

void infer_stamps(struct merge *m)
{
	struct inference in = { .m = m };

	for (uint32_t tx = 0; tx < m->h->nr_txs; tx++) {
		if (!is_unheard(m, tx))
			continue;
		if (!in.commits)
			survey(&in);
		propose(&in, tx);
	}
	if (in.nr_pairings) {
		hear_all(&in);
		pair_up(&in);
	}
	map_free(&in.writes);
	free(in.commits);
	free(in.first_end);
	free(in.pairings);
	free(in.by_stamp);
}
