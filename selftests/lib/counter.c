// SPDX-License-Identifier: GPL-2.0
#include "counter.h"
#include "test_region.h"

int64_t counter_read(struct stmk_tx *tx, stmk_ref ref)
{
	const int64_t *value = stmk_read(tx, ref, sizeof(*value));

	return value ? *value : COUNTER_FAILED;
}

int counter_write(struct stmk_tx *tx, stmk_ref ref, int64_t value)
{
	return stmk_write(tx, ref, &value, sizeof(value));
}

int counter_step(struct stmk_tx *tx, stmk_ref ref, int64_t delta)
{
	int64_t *value = stmk_modify(tx, ref, sizeof(*value));

	if (!value)
		return stmk_error(tx);
	*value += delta;
	return 0;
}

static struct stmk_tx *begin(struct stmk_region *region, unsigned int mode)
{
	struct stmk_tx *tx = test_tx_open(region);

	test_must(stmk_begin(tx, mode), "stmk_begin");
	return tx;
}

static void finish(struct stmk_tx *tx, const char *what)
{
	test_must(stmk_commit(tx), what);
	stmk_tx_close(tx);
}

void counters_new(struct stmk_region *region, stmk_ref *refs, size_t count, int64_t value)
{
	struct stmk_tx *tx = begin(region, STMK_RESTART);

	for (size_t i = 0; i < count; i++) {
		int64_t *new = stmk_alloc(tx, sizeof(*new), &refs[i]);

		if (new)
			*new = value;
	}
	finish(tx, __func__);
}

stmk_ref counter_new(struct stmk_region *region, int64_t value)
{
	stmk_ref ref;

	counters_new(region, &ref, 1, value);
	return ref;
}

int64_t counter_get(struct stmk_region *region, stmk_ref ref)
{
	struct stmk_tx *tx = begin(region, STMK_SNAPSHOT);
	int64_t value = counter_read(tx, ref);

	finish(tx, __func__);
	return value;
}

void counter_set(struct stmk_region *region, stmk_ref ref, int64_t value)
{
	struct stmk_tx *tx = begin(region, STMK_RESTART);

	counter_write(tx, ref, value);
	finish(tx, __func__);
}

void counter_bump(struct stmk_region *region, stmk_ref ref, unsigned long times)
{
	struct stmk_tx *tx = test_tx_open(region);

	while (times--) {
		test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
		counter_step(tx, ref, 1);
		test_must(stmk_commit(tx), __func__);
	}
	stmk_tx_close(tx);
}

void counter_free(struct stmk_region *region, stmk_ref ref)
{
	struct stmk_tx *tx = begin(region, STMK_RESTART);

	stmk_free(tx, ref);
	finish(tx, __func__);
}
