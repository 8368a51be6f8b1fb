// SPDX-License-Identifier: GPL-2.0
/* How long transfers take to commit, and how long they hold the region's lock. */
#include <errno.h>
#include <string.h>

#include "../../libstmk/backends/local/local.h"
#include "bank.h"
#include "harness/results.h"

/* Times go into a histogram that has 2^FINE_BITS buckets for each power of two. */
#define FINE_BITS	5
#define BUCKETS		(64 << FINE_BITS)

struct times {
	uint64_t count;
	uint64_t sum;
	uint64_t transfers;
	uint64_t buckets[BUCKETS];
};

/* One for each worker. */
static struct times *all_times;
static __thread struct times *own_times;

static void note(uint64_t ns)
{
	int shift = ns >> FINE_BITS ? 63 - FINE_BITS - __builtin_clzll(ns) : 0;

	own_times->buckets[(shift << FINE_BITS) + (ns >> shift)]++;
	own_times->count++;
	own_times->sum += ns;
}

/* Returns the time that this @share of all times stay below, rounded up to a bucket's end. */
static double quantile(const struct times *times, double share)
{
	uint64_t seen = 0;
	int i, shift;

	for (i = 0; i < BUCKETS - 1; i++) {
		seen += times->buckets[i];
		if (seen >= share * times->count)
			break;
	}
	shift = i >> FINE_BITS ? (i >> FINE_BITS) - 1 : 0;
	return (i + 1ULL - (shift << FINE_BITS)) << shift;
}

/* Adds up the workers' times, and clears them for the next run. */
static void gather(struct times *sum, unsigned int workers)
{
	const struct times *times;
	int i;

	memset(sum, 0, sizeof(*sum));
	for (times = all_times; times < all_times + workers; times++) {
		sum->count += times->count;
		sum->sum += times->sum;
		sum->transfers += times->transfers;
		for (i = 0; i < BUCKETS; i++)
			sum->buckets[i] += times->buckets[i];
	}
	memset(all_times, 0, workers * sizeof(*all_times));
}

static void create(struct subject *subject)
{
	all_times = share(WORKERS_MAX * sizeof(*all_times));
	bank_create(subject);
}

static void destroy(struct subject *subject)
{
	stmk_local_lock_hook = NULL;
	bank_destroy(subject);
	unshare_memory(all_times, WORKERS_MAX * sizeof(*all_times));
}

static void open_handle(struct worker *worker)
{
	struct stmk_tx *tx;

	own_times = &all_times[worker->id];
	expect(!stmk_tx_open(worker->subject->region, &tx));
	worker->own = tx;
}

static void close_handle(struct worker *worker)
{
	stmk_tx_close(worker->own);
}

static void timed_transfer(struct worker *worker)
{
	const stmk_ref *refs = bank_of(worker)->own;
	struct stmk_tx *tx = worker->own;
	uint64_t *from, *to, start;
	struct transfer transfer;
	int err;

	bank_pick_transfer(worker, &transfer);
	do {
		expect(!stmk_begin(tx, STMK_RESTART));
		from = stmk_modify(tx, refs[transfer.from], sizeof(*from));
		to = stmk_modify(tx, refs[transfer.to], sizeof(*to));
		if (from && to) {
			*from -= COIN;
			*to += COIN;
		}
		start = now_ns();
		err = stmk_commit(tx);
		note(now_ns() - start);
	} while (err == -EAGAIN);
	expect(!err);
	count(worker, MAIN, 1);
}

static void report_quantiles(struct subject *subject, unsigned int workers,
			     const struct times *times)
{
	result_add(subject, workers, "median-ns", quantile(times, 0.5));
	result_add(subject, workers, "99%-ns", quantile(times, 0.99));
	result_add(subject, workers, "99.9%-ns", quantile(times, 0.999));
	result_add(subject, workers, "99.99%-ns", quantile(times, 0.9999));
}

static void report_latency(struct subject *subject, unsigned int workers)
{
	struct times times;

	gather(&times, workers);
	report_quantiles(subject, workers, &times);
}

const struct workload_ops latency_ops = {
	.create = create,
	.attach = open_handle,
	.step = timed_transfer,
	.detach = close_handle,
	.check = bank_check,
	.report = report_latency,
	.destroy = destroy,
};

static void time_lock(bool held)
{
	static __thread uint64_t since;

	if (held)
		since = now_ns();
	else if (own_times)
		note(now_ns() - since);
}

static void create_timing_lock(struct subject *subject)
{
	create(subject);
	stmk_local_lock_hook = time_lock;
}

static void start_timing(struct worker *worker)
{
	own_times = &all_times[worker->id];
}

static void stop_timing(struct worker *worker)
{
	own_times->transfers = worker->tally.done[MAIN];
	own_times = NULL;
}

/* Measures the cost of reading the clock, which inflates every time that note() was given. */
static double clock_cost(void)
{
	uint64_t best = UINT64_MAX, took;
	int i, j;

	for (i = 0; i < 100; i++) {
		took = now_ns();
		for (j = 1; j < 100; j++)
			now_ns();
		took = now_ns() - took;
		best = took < best ? took : best;
	}
	return best / 100.0;
}

static void report_lock(struct subject *subject, unsigned int workers)
{
	struct times times;

	gather(&times, workers);
	report_quantiles(subject, workers, &times);
	result_add(subject, workers, "held-ns",
		   (times.sum - times.count * clock_cost()) / times.transfers);
}

const struct workload_ops lock_ops = {
	.create = create_timing_lock,
	.attach = start_timing,
	.step = bank_transfer,
	.detach = stop_timing,
	.check = bank_check,
	.report = report_lock,
	.destroy = destroy,
};
