// SPDX-License-Identifier: GPL-2.0
/*
 * Long transactions that read many objects and store one result, beside short ones
 * that change some of those objects. Even workers survey, and odd ones change.
 */
#include "access.h"

#define ITEMS_MAX	1000
#define START_VALUE	1000

/**
 * struct shape - one such workload
 * @items:     how many items a survey reads
 * @item_ns:   how long it works on each
 * @first_hot: the first item that changes
 * @nr_hot:    how many items change
 * @gap_ns:    a changer's mean work between changes
 * @marks:     changers read the survey's result, so a survey cannot be reordered before them
 */
struct shape {
	unsigned int items;
	unsigned int item_ns;
	unsigned int first_hot;
	unsigned int nr_hot;
	unsigned int gap_ns;
	bool marks;
};

struct survey {
	const struct shape *shape;
	stmk_ref items[ITEMS_MAX];
	stmk_ref results[WORKERS_MAX];
};

struct result {
	uint64_t surveys;
	uint64_t sum;	/* of the sums that those surveys found */
};

struct change {
	const struct survey *survey;
	stmk_ref from;
	stmk_ref to;
	stmk_ref result;
};

static void fill(void *object, size_t index)
{
	*(uint64_t *)object = START_VALUE;
}

static void create(struct subject *subject, const struct shape *shape)
{
	struct survey *survey = allocate(1, sizeof(*survey));

	subject->state = survey;
	survey->shape = shape;
	objects_create(subject, survey->items, shape->items, sizeof(uint64_t), fill);
	objects_create(subject, survey->results, WORKERS_MAX, sizeof(struct result), NULL);
}

static int survey_body(struct stmk_tx *tx, void *arg)
{
	struct worker *worker = arg;
	const struct survey *survey = worker->subject->state;
	struct result *result;
	const uint64_t *item;
	uint64_t sum = 0;
	unsigned int i;

	worker->tally.attempts++;
	for (i = 0; i < survey->shape->items; i++) {
		item = stmk_read(tx, survey->items[i], sizeof(*item));
		if (!item)
			return stmk_error(tx);
		sum += *item;
		work(survey->shape->item_ns);
	}
	result = edit(tx, survey->results[worker->id], sizeof(*result));
	result->surveys++;
	result->sum += sum;
	return 0;
}

static int change_body(struct stmk_tx *tx, void *arg)
{
	const struct change *change = arg;
	uint64_t *item;

	if (change->survey->shape->marks)
		see(tx, change->result, sizeof(struct result));
	item = edit(tx, change->from, sizeof(*item));
	--*item;
	item = edit(tx, change->to, sizeof(*item));
	++*item;
	return 0;
}

static void step(struct worker *worker)
{
	const struct survey *survey = worker->subject->state;
	const struct shape *shape = survey->shape;
	struct change change = { .survey = survey };

	if (worker->id % 2 == 0) {
		run_writer(worker, survey_body, worker);
		count(worker, MAIN, 1);
		return;
	}
	/* Wait a random time with a mean of @gap_ns, so that changes keep no rhythm. */
	do {
		work(shape->gap_ns / 16);
	} while (pick(worker, 16));
	change.from = survey->items[shape->first_hot + pick(worker, shape->nr_hot)];
	change.to = survey->items[shape->first_hot + pick(worker, shape->nr_hot)];
	change.result = survey->results[worker->id - 1];
	run_writer(worker, change_body, &change);
	count(worker, BESIDE, 1);
}

/* A change keeps the sum, so every survey must have found the same. */
static int check_body(struct stmk_tx *tx, void *arg)
{
	const struct subject *subject = arg;
	const struct survey *survey = subject->state;
	uint64_t surveys = 0, whole = survey->shape->items * START_VALUE;
	const struct result *result;
	int i;

	for (i = 0; i < WORKERS_MAX; i++) {
		result = see(tx, survey->results[i], sizeof(*result));
		expect(result->sum == result->surveys * whole);
		surveys += result->surveys;
	}
	expect(surveys == subject->total.done[MAIN]);
	return 0;
}

static void check(struct subject *subject)
{
	must_run(subject, STMK_SNAPSHOT, check_body, subject);
}

static void create_quote(struct subject *subject)
{
	static const struct shape shape = { 64, 800, 0, 64, 40000, false };

	create(subject, &shape);
}

/*
 * In 'late' and 'early', @gap_ns is chosen so that about one change falls between a survey's
 * first read of a changing item and its commit.
 */
static void create_late(struct subject *subject)
{
	static const struct shape shape = { 1000, 200, 900, 100, 12000, true };

	create(subject, &shape);
}

static void create_early(struct subject *subject)
{
	static const struct shape shape = { 1000, 200, 0, 100, 200000, true };

	create(subject, &shape);
}

const struct workload_ops quote_ops = { .create = create_quote, .step = step, .check = check };
const struct workload_ops late_ops = { .create = create_late, .step = step, .check = check };
const struct workload_ops early_ops = { .create = create_early, .step = step, .check = check };
