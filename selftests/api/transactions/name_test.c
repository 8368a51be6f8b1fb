// SPDX-License-Identifier: GPL-2.0
/* Objects' names, and stmk_root(). */
#include <errno.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "test_region.h"
#include "workers.h"

#define RACERS	8
#define ROOTS	200

FIXTURE(name) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref x, y;
};

MODE_VARIANTS(name);
ADD_HANDLE_WRITERS(name);

FIXTURE_SETUP(name)
{
	self->region = test_region_open_as(variant->flags, NULL);
	self->x = counter_new(self->region, 1);
	self->y = counter_new(self->region, 2);
	self->tx = test_tx_open(self->region);
	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
}

FIXTURE_TEARDOWN(name)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static stmk_ref lookup(struct stmk_tx *tx, const char *name)
{
	stmk_ref ref = 1;

	test_must(stmk_lookup(tx, name, &ref), "stmk_lookup");
	return ref;
}

static int next(struct stmk_tx *tx, unsigned int mode)
{
	return stmk_commit(tx) ?: stmk_begin(tx, mode);
}

TEST_F(name, is_bound_rebound_and_removed)
{
	const stmk_ref refs[] = { self->x, self->y, self->y, STMK_NULL, STMK_NULL };

	EXPECT_EQ(STMK_NULL, lookup(self->tx, "a"));
	for (size_t i = 0; i < ARRAY_SIZE(refs); i++) {
		ASSERT_EQ(0, stmk_bind(self->tx, "a", refs[i]));
		EXPECT_EQ(refs[i], lookup(self->tx, "a"));
		ASSERT_EQ(0, next(self->tx, variant->mode));
		EXPECT_EQ(refs[i], lookup(self->tx, "a"));
	}
	EXPECT_EQ(2, test_region_objects(self->region));
}

TEST_F(name, an_abort_discards_a_binding)
{
	ASSERT_EQ(0, stmk_bind(self->tx, "a", self->x));
	stmk_abort(self->tx);
	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
	EXPECT_EQ(STMK_NULL, lookup(self->tx, "a"));
}

TEST_F(name, is_any_bytes_up_to_255)
{
	char name[256];

	for (int i = 0; i < 255; i++)
		name[i] = i + 1;
	name[255] = 0;
	ASSERT_EQ(0, stmk_bind(self->tx, name, self->x));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_EQ(self->x, lookup(self->tx, name));
	for (int len = 254; len; len--) {
		name[len] = 0;
		ASSERT_EQ(STMK_NULL, lookup(self->tx, name));
	}
}

/* There are fewer buckets than this. */
TEST_F(name, neighbours_in_a_bucket_stay_apart)
{
	static stmk_ref model[3000];
	const stmk_ref refs[] = { STMK_NULL, self->x, self->y };
	uint64_t random = test_seed();
	char name[32];

	for (int step = 0; step < 6000; step++) {
		int i = test_below(&random, ARRAY_SIZE(model));

		model[i] = refs[test_below(&random, ARRAY_SIZE(refs))];
		sprintf(name, "%0*d", 1 + i % 20, i);
		ASSERT_EQ(0, stmk_bind(self->tx, name, model[i]));
		if (!test_below(&random, 500))
			ASSERT_EQ(0, next(self->tx, variant->mode));
	}
	ASSERT_EQ(0, next(self->tx, variant->mode));
	for (int i = 0; i < ARRAY_SIZE(model); i++) {
		sprintf(name, "%0*d", 1 + i % 20, i);
		ASSERT_EQ(model[i], lookup(self->tx, name));
	}
}

TEST_F(name, finding_it_unbound_is_a_read)
{
	stmk_ref root;

	ASSERT_EQ(STMK_NULL, lookup(self->tx, "a"));
	ASSERT_EQ(0, stmk_root(self->region, "a", 8, &root));
	stmk_bind(self->tx, "a", self->x);
	ASSERT_EQ(-EAGAIN, stmk_commit(self->tx));
	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
	EXPECT_EQ(root, lookup(self->tx, "a"));
}

TEST_F(name, a_snapshot_misses_a_later_binding)
{
	stmk_ref root;

	ASSERT_EQ(0, next(self->tx, STMK_SNAPSHOT));
	ASSERT_EQ(0, stmk_root(self->region, "a", 8, &root));
	EXPECT_EQ(STMK_NULL, lookup(self->tx, "a"));
	EXPECT_EQ(-ESTALE, stmk_size(self->tx, root));
}

TEST_F(name, outlives_its_object)
{
	stmk_ref root = 1;

	ASSERT_EQ(0, stmk_bind(self->tx, "a", self->x));
	ASSERT_EQ(0, stmk_free(self->tx, self->x));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_EQ(self->x, lookup(self->tx, "a"));
	EXPECT_EQ(-ESTALE, stmk_root(self->region, "a", 8, &root));
	EXPECT_EQ(STMK_NULL, root);
	EXPECT_EQ(0, stmk_bind(self->tx, "a", STMK_NULL));
}

TEST_F(name, a_root_is_created_once)
{
	stmk_ref root, again;

	ASSERT_EQ(0, stmk_root(self->region, "a", 8, &root));
	EXPECT_EQ(0, counter_get(self->region, root));
	counter_set(self->region, root, 7);
	ASSERT_EQ(0, stmk_root(self->region, "a", 4, &again));
	EXPECT_EQ(root, again);
	EXPECT_EQ(-EMSGSIZE, stmk_root(self->region, "a", 9, &again));
	EXPECT_EQ(7, counter_get(self->region, root));
	EXPECT_EQ(3, test_region_objects(self->region));
}

static int root_then_fail(struct stmk_tx *tx, void *region)
{
	stmk_ref root;

	return stmk_root(region, "a", 8, &root) ?: lookup(tx, "a") == root ? 1 : 2;
}

TEST_F(name, a_root_made_in_a_body_goes_with_it)
{
	EXPECT_EQ(1, stmk_run(self->region, variant->mode, root_then_fail, self->region));
	EXPECT_EQ(STMK_NULL, lookup(self->tx, "a"));
}

struct race {
	struct stmk_region *region;
	stmk_ref roots[RACERS][ROOTS];
};

static int make_roots(unsigned int id, void *arg)
{
	struct race *race = arg;
	char name[16];
	int err = 0;

	for (int i = 0; i < ROOTS && !err; i++) {
		sprintf(name, "%d", i);
		err = stmk_root(race->region, name, 8, &race->roots[id][i]);
	}
	return err;
}

TEST_F(name, racers_get_the_same_roots)
{
	struct race *race = workers_shared(sizeof(*race));

	race->region = self->region;
	ASSERT_EQ(0, workers_run(RACERS, make_roots, race));
	for (int id = 1; id < RACERS; id++)
		EXPECT_EQ(0, memcmp(race->roots[0], race->roots[id], sizeof(race->roots[0])));
	EXPECT_EQ(2 + ROOTS, test_region_objects(self->region));
}

TEST_HARNESS_MAIN
