// SPDX-License-Identifier: GPL-2.0
#include <errno.h>

#include "counter.h"
#include "pace.h"
#include "priority.h"
#include "test_region.h"

/*
 * Each loss comes from adding to an object that a rival then frees. An add reads nothing, and a
 * lease protects only reads, so the rival never has to wait for @tx's lease to expire.
 */
void priority_lose(struct stmk_region *region, struct stmk_tx *tx, unsigned int losses)
{
	while (losses--) {
		stmk_ref ref = counter_new(region, 0);

		test_must(stmk_begin(tx, STMK_AUTO), "stmk_begin");
		stmk_add(tx, ref, 0, 1);
		counter_free(region, ref);
		test_must(stmk_commit(tx) == -EAGAIN ? 0 : -EDOM, __func__);
	}
}

uint64_t priority_take(struct stmk_region *region, struct stmk_tx *tx, stmk_ref ref)
{
	uint64_t before;

	priority_lose(region, tx, PRIORITY_LOSSES + PRIORITY_DOUBLINGS);
	before = pace_now();
	test_must(stmk_begin(tx, STMK_AUTO) ?: counter_step(tx, ref, 1), __func__);
	return before + STMK_LEASE_MAX_NS;
}

static int step(struct stmk_tx *tx, void *ref)
{
	return counter_step(tx, *(stmk_ref *)ref, 1);
}

int priority_rival(struct stmk_region *region, stmk_ref ref, uint64_t deadline)
{
	return stmk_run_until(region, STMK_RESTART, step, &ref, deadline);
}
