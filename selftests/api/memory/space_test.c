// SPDX-License-Identifier: GPL-2.0
/* A region refuses an object only when it is really full, whatever was freed before. */
#include <errno.h>
#include <linux/stmk.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "test_region.h"
#include "workers.h"

#define KIB		1024
#define MIB		(1024 * KIB)
/* What a version takes beyond its size. */
#define OVERHEAD	24
#define REFS_MAX	8192

struct object {
	stmk_ref ref;
	size_t size;
	char fill;
};

FIXTURE(space) {
	struct stmk_region *region;
	struct object objects[REFS_MAX];
	size_t count;
	uint64_t max_bytes;
};

#define fixture_t FIXTURE_DATA(space)

FIXTURE_SETUP(space)
{
}

FIXTURE_TEARDOWN(space)
{
	stmk_close(self->region);
}

static void open_region(fixture_t *self, uint64_t max_bytes)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = max_bytes };

	self->region = test_region_open(&options);
	self->max_bytes = max_bytes;
}

static void mark(char *data, const struct object *object)
{
	data[0] = object->fill;
	data[object->size - 1] = object->fill;
}

static int create(struct stmk_tx *tx, void *arg)
{
	struct object *object = arg;
	char *data = stmk_alloc(tx, object->size, &object->ref);

	if (data)
		mark(data, object);
	return stmk_error(tx);
}

static int overwrite(struct stmk_tx *tx, void *arg)
{
	const struct object *object = arg;
	char *data = calloc(1, object->size);
	int err;

	if (!data)
		return -ENOMEM;
	mark(data, object);
	err = stmk_write(tx, object->ref, data, object->size);
	free(data);
	return err;
}

static int add_one(struct stmk_tx *tx, void *arg)
{
	return stmk_add(tx, ((struct object *)arg)->ref, 8, 1);
}

static int verify(struct stmk_tx *tx, void *arg)
{
	const struct object *object = arg;
	const char *data = stmk_read(tx, object->ref, object->size);

	if (!data)
		return stmk_error(tx);
	return data[0] != object->fill || data[object->size - 1] != object->fill;
}

static int destroy(struct stmk_tx *tx, void *arg)
{
	return stmk_free(tx, ((struct object *)arg)->ref);
}

static int add(fixture_t *self, size_t size)
{
	struct object *object = &self->objects[self->count];
	int err;

	*object = (struct object){ .size = size, .fill = 1 + self->count % 100 };
	err = self->count < REFS_MAX - 1 ? stmk_run(self->region, STMK_AUTO, create, object) : 1;
	self->count += !err;
	return err;
}

static int fill(fixture_t *self, size_t size)
{
	int err;

	do {
		err = add(self, size);
	} while (!err);
	return err;
}

static void drop(fixture_t *self, size_t i)
{
	test_must(stmk_run(self->region, STMK_AUTO, destroy, &self->objects[i]), __func__);
	self->objects[i] = self->objects[--self->count];
}

static bool all_are_whole(fixture_t *self)
{
	for (size_t i = 0; i < self->count; i++)
		if (stmk_run(self->region, STMK_SNAPSHOT, verify, &self->objects[i]))
			return false;
	return true;
}

/* Whether the pages that are left for new data are too few for @size bytes. */
static bool is_too_full_for(fixture_t *self, size_t size)
{
	uint64_t resident = test_region_settle(self->region).bytes_resident;

	return resident + size + OVERHEAD + getpagesize() > self->max_bytes / 32 * 31;
}

/* The worst pattern for an allocator: each round leaves holes just too small for the next. */
TEST_F(space, ever_larger_objects_fit_after_every_other_is_freed)
{
	open_region(self, 1024 * getpagesize());
	for (size_t pages = 1; pages <= 256; pages *= 2) {
		size_t size = pages * getpagesize() - OVERHEAD;

		ASSERT_EQ(-ENOSPC, fill(self, size));
		ASSERT_TRUE(is_too_full_for(self, size)) TH_LOG("%zu pages", pages);
		for (size_t i = self->count; i--;)
			if (i % 2)
				drop(self, i);
	}
	EXPECT_TRUE(all_are_whole(self));
}

TEST_F(space, a_random_object_is_refused_only_for_lack_of_pages)
{
	uint64_t random = test_seed();
	unsigned int refused = 0;

	open_region(self, 1024 * getpagesize());
	for (unsigned long step = 0; step < test_scale(5000) || !refused; step++) {
		size_t size = 16 * KIB + test_below(&random, 4 * KIB << test_below(&random, 9));
		int err = add(self, size);

		if (!err)
			continue;
		ASSERT_EQ(-ENOSPC, err);
		ASSERT_TRUE(is_too_full_for(self, size));
		refused++;
		for (int i = 0; i < 3 && self->count; i++)
			drop(self, test_below(&random, self->count));
	}
	EXPECT_TRUE(all_are_whole(self));
}

TEST_F(space, any_object_of_a_full_region_can_be_overwritten)
{
	static const size_t sizes[] = { STMK_OBJECT_MAX, 3 * MIB, 700 * KIB, 20 * KIB, 100 };

	open_region(self, 24 * MIB);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		ASSERT_EQ(0, add(self, sizes[i]));
	ASSERT_EQ(-ENOSPC, fill(self, 60 * KIB));
	for (size_t i = 0; i < 2 * ARRAY_SIZE(sizes); i++) {
		struct object *object = &self->objects[i / 2];

		object->fill++;
		ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, overwrite, object));
		ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, add_one, object));
		EXPECT_LE(test_region_stats(self->region).bytes_resident, self->max_bytes);
	}
	EXPECT_EQ(-ENOSPC, add(self, 60 * KIB));
	EXPECT_TRUE(all_are_whole(self));
}

static int overwrite_own(unsigned int id, void *arg)
{
	fixture_t *self = arg;
	int err = 0;

	for (int i = 0; i < 8 && !err; i++)
		err = stmk_run(self->region, STMK_AUTO, overwrite, &self->objects[id]);
	return err;
}

TEST_F(space, sixteen_workers_can_do_that_at_once)
{
	open_region(self, 8 * MIB);
	for (int i = 0; i < 16; i++)
		ASSERT_EQ(0, add(self, 400 * KIB));
	ASSERT_EQ(-ENOSPC, fill(self, 20 * KIB));
	EXPECT_EQ(0, workers_run(16, overwrite_own, self));
	EXPECT_LE(test_region_settle(self->region).bytes_resident, self->max_bytes);
	EXPECT_TRUE(all_are_whole(self));
}

TEST_F(space, a_reader_can_keep_only_one_such_object_past_max_bytes)
{
	struct stmk_tx *reader;

	open_region(self, 8 * MIB);
	for (int i = 0; i < 4; i++)
		ASSERT_EQ(0, add(self, MIB));
	ASSERT_EQ(-ENOSPC, fill(self, 20 * KIB));
	reader = test_tx_open(self->region);
	ASSERT_EQ(0, stmk_begin(reader, STMK_SNAPSHOT));
	EXPECT_EQ(0, stmk_run(self->region, STMK_AUTO, overwrite, &self->objects[0]));
	EXPECT_EQ(-ENOSPC, stmk_run(self->region, STMK_AUTO, overwrite, &self->objects[1]));
	EXPECT_LE(test_region_stats(self->region).bytes_resident, self->max_bytes + MIB);
	drop(self, 3);

	stmk_tx_close(reader);
	EXPECT_EQ(0, stmk_run(self->region, STMK_AUTO, overwrite, &self->objects[1]));
	EXPECT_LE(test_region_stats(self->region).bytes_resident, self->max_bytes);
}

TEST_HARNESS_MAIN
