// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <unistd.h>

#include "counter.h"
#include "pace.h"
#include "sleeper.h"
#include "test_region.h"
#include "workers.h"

int sleeper_until_set(struct stmk_tx *tx, void *arg)
{
	struct sleeper *sleeper = arg;

	sleeper->seen = counter_read(tx, sleeper->ref);
	return sleeper->seen ? 0 : stmk_retry(tx);
}

static int attempt(struct stmk_tx *tx, void *arg)
{
	struct sleeper *sleeper = arg;

	pace_inc(sleeper->attempts);
	return (sleeper->body ?: sleeper_until_set)(tx, sleeper);
}

static int work(unsigned int id __attribute__((unused)), void *arg)
{
	struct sleeper *sleeper = arg;

	pace_set(sleeper->tid, gettid());
	return stmk_run_until(sleeper->region, sleeper->mode, attempt, sleeper,
			      sleeper->deadline ?: UINT64_MAX);
}

bool sleeper_settles(const struct sleeper *sleeper, unsigned int attempts)
{
	unsigned int seen;

	return pace_await((seen = pace_get(sleeper->attempts)) > attempts ||
			  (seen == attempts && pace_is_asleep(sleeper->tid))) &&
	       pace_get(sleeper->attempts) == attempts;
}

struct sleeper *sleeper_start(struct sleeper plan)
{
	struct sleeper *sleeper = workers_shared(sizeof(*sleeper));

	*sleeper = plan;
	sleeper->worker = workers_start(1, work, sleeper);
	test_must(sleeper_settles(sleeper, 1) ? 0 : -EBUSY, "the sleeper does not sleep");
	return sleeper;
}

int sleeper_finish(struct sleeper *sleeper)
{
	return workers_wait(sleeper->worker, NULL);
}
