// SPDX-License-Identifier: GPL-2.0
/* A region grows from 1 MiB to 1 GiB under readers that hold pointers into it. */
#include <errno.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define MIB (1 << 20)

static const unsigned int modes[] = { MODES_ALL };

struct shared {
	struct stmk_region *region;
	stmk_ref refs[1024];
	size_t count;
	unsigned int holding;
	bool grown;
};

static bool is_all(const char *data, char byte)
{
	return data && data[0] == byte && !memcmp(data, data + 1, MIB - 1);
}

static int grow(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	char *data = stmk_alloc(tx, MIB, &shared->refs[shared->count]);

	if (data)
		memset(data, 1 + shared->count % 100, MIB);
	return 0;
}

static int hold(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	const char *held = stmk_read(tx, shared->refs[0], MIB);

	if (!is_all(held, 1))
		return -EDOM;
	pace_inc(shared->holding);
	while (!pace_get(shared->grown))
		pace_sleep(20 * PACE_MS);
	return is_all(held, 1) ? 0 : -EDOM;
}

static int read_last(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;
	size_t last = shared->count - 1;

	return is_all(stmk_read(tx, shared->refs[last], MIB), 1 + last % 100) ? 0 : -EDOM;
}

/* The mapping that it had from before shows the new memory too. */
static int hold_then_read(unsigned int id, void *arg)
{
	struct shared *shared = arg;

	return stmk_run(shared->region, modes[id], hold, shared) ?:
	       stmk_run(shared->region, modes[id], read_last, shared);
}

static int free_all(struct stmk_tx *tx, void *arg)
{
	struct shared *shared = arg;

	for (size_t i = 1; i < shared->count; i++)
		stmk_free(tx, shared->refs[i]);
	return 0;
}

TEST(pointers_stay_good)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = 1200ULL * MIB };
	struct shared *shared = workers_shared(sizeof(*shared));
	size_t target = test_scale(ARRAY_SIZE(shared->refs));
	struct workers *readers;

	shared->region = test_region_open(&options);
	ASSERT_EQ(0, stmk_run(shared->region, STMK_AUTO, grow, shared));
	EXPECT_GT(2 * MIB, test_region_stats(shared->region).bytes_resident);
	readers = workers_start(ARRAY_SIZE(modes), hold_then_read, shared);
	ASSERT_TRUE(pace_await(pace_get(shared->holding) == ARRAY_SIZE(modes)));

	/* What they hold is an old version from here on. */
	counter_set(shared->region, shared->refs[0], 0);
	for (shared->count = 1; shared->count < target; shared->count++)
		ASSERT_EQ(0, stmk_run(shared->region, STMK_AUTO, grow, shared));
	EXPECT_LE((uint64_t)target * MIB, test_region_settle(shared->region).bytes_resident);
	pace_set(shared->grown, true);
	EXPECT_EQ(0, workers_wait(readers, NULL));

	ASSERT_EQ(0, stmk_run(shared->region, STMK_AUTO, free_all, shared));
	EXPECT_GT(MIB, test_region_settle(shared->region).bytes_resident);
	stmk_close(shared->region);
}

TEST_HARNESS_MAIN
