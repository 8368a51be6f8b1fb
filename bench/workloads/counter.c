// SPDX-License-Identifier: GPL-2.0
/* The shared counter of the paper on DATM: an increment, then work that does not need it. */
#include "access.h"

#define THINK_NS	20000

static void create(struct subject *subject)
{
	subject->state = allocate(1, sizeof(stmk_ref));
	objects_create(subject, subject->state, 1, sizeof(uint64_t), NULL);
}

static int increment_body(struct stmk_tx *tx, void *arg)
{
	struct worker *worker = arg;
	stmk_ref ref = *(stmk_ref *)worker->subject->state;
	uint64_t *counter;

	worker->tally.attempts++;
	counter = stmk_modify(tx, ref, sizeof(*counter));
	if (!counter)
		return stmk_error(tx);
	++*counter;
	stmk_publish(tx, ref);
	work(THINK_NS);
	return 0;
}

static void step(struct worker *worker)
{
	run_writer(worker, increment_body, worker);
	count(worker, MAIN, 1);
}

static int check_body(struct stmk_tx *tx, void *arg)
{
	const struct subject *subject = arg;
	const uint64_t *counter = see(tx, *(stmk_ref *)subject->state, sizeof(*counter));

	expect(*counter == subject->total.done[MAIN]);
	return 0;
}

static void check(struct subject *subject)
{
	must_run(subject, STMK_SNAPSHOT, check_body, subject);
}

const struct workload_ops counter_ops = { .create = create, .step = step, .check = check };
