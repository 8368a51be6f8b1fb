// SPDX-License-Identifier: GPL-2.0
/* Each call on objects, and each after the others within one transaction. */
#include <errno.h>
#include <stdalign.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "test_region.h"

#define LARGEST (16 << 20)

FIXTURE(object) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref x;
};

MODE_VARIANTS(object);
ADD_HANDLE_WRITERS(object);

FIXTURE_SETUP(object)
{
	self->region = test_region_open_as(variant->flags, NULL);
	self->x = counter_new(self->region, 10);
	self->tx = test_tx_open(self->region);
	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
}

FIXTURE_TEARDOWN(object)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

/* Commits, and begins the next. */
static int next(struct stmk_tx *tx, unsigned int mode)
{
	return stmk_commit(tx) ?: stmk_begin(tx, mode);
}

static bool is_aligned(const void *data)
{
	return (uintptr_t)data % alignof(max_align_t) == 0;
}

static bool is_zero(const char *data, size_t size)
{
	return !data[0] && !memcmp(data, data + 1, size - 1);
}

/* A prime period, so that a page in the wrong place shows. */
static void paint(char *data, size_t size)
{
	size_t done;

	for (done = 0; done < size && done < 251; done++)
		data[done] = done + size;
	for (; done < size; done *= 2)
		memcpy(data + done, data, done < size - done ? done : size - done);
}

static void check_size(struct __test_metadata *_metadata, struct stmk_tx *tx, unsigned int mode,
		       size_t size, char *want)
{
	const char *seen;
	size_t whole;
	stmk_ref ref;
	char *data = stmk_alloc(tx, size, &ref);

	ASSERT_NE(NULL, data);
	ASSERT_TRUE(is_aligned(data) && is_zero(data, size)) TH_LOG("size %zu", size);
	paint(want, size);
	memcpy(data, want, size);
	ASSERT_EQ(0, next(tx, mode));

	data = stmk_modify(tx, ref, size);
	ASSERT_NE(NULL, data);
	ASSERT_TRUE(is_aligned(data));
	want[size - 1] ^= 0xff;
	data[size - 1] ^= 0xff;
	ASSERT_EQ(0, next(tx, mode));

	seen = stmk_read_whole(tx, ref, &whole);
	ASSERT_NE(NULL, seen);
	ASSERT_EQ(size, whole);
	ASSERT_TRUE(is_aligned(seen) && !memcmp(seen, want, size)) TH_LOG("size %zu", size);
	ASSERT_EQ(0, stmk_free(tx, ref));
	ASSERT_EQ(0, next(tx, mode));
}

TEST_F(object, of_one_byte_to_16_mib)
{
	uint64_t used = test_region_stats(self->region).bytes_used;
	char *want = malloc(LARGEST);

	for (size_t size = 1; size <= 64; size++)
		check_size(_metadata, self->tx, variant->mode, size, want);
	/* With and without a version's header, on either side of each power of two. */
	for (size_t size = 128; size <= 128 << 10; size *= 2)
		for (int off = -25; off <= 1; off += off == -23 ? 22 : 1)
			check_size(_metadata, self->tx, variant->mode, size + off, want);
	check_size(_metadata, self->tx, variant->mode, (1 << 20) + 1, want);
	check_size(_metadata, self->tx, variant->mode, LARGEST, want);
	free(want);
	stmk_abort(self->tx);
	EXPECT_EQ(used, test_region_settle(self->region).bytes_used);
}

TEST_F(object, writes_are_private_until_the_commit)
{
	ASSERT_EQ(0, counter_step(self->tx, self->x, 1));
	EXPECT_EQ(11, counter_read(self->tx, self->x));
	EXPECT_EQ(10, counter_get(self->region, self->x));
	ASSERT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(11, counter_get(self->region, self->x));
}

TEST_F(object, an_abort_discards_every_kind_of_write)
{
	stmk_ref refs[3], new;

	counters_new(self->region, refs, 3, 5);
	counter_step(self->tx, self->x, 1);
	counter_write(self->tx, refs[0], 6);
	stmk_add(self->tx, refs[1], 0, 1);
	stmk_free(self->tx, refs[2]);
	ASSERT_NE(NULL, stmk_alloc(self->tx, 8, &new));
	stmk_abort(self->tx);

	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
	EXPECT_EQ(10, counter_read(self->tx, self->x));
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(5, counter_read(self->tx, refs[i]));
	EXPECT_EQ(-ESTALE, stmk_size(self->tx, new));
}

TEST_F(object, modify_gives_one_copy_of_the_whole)
{
	char *copy;

	ASSERT_EQ(0, stmk_write(self->tx, self->x, "abcdef", 7));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	copy = stmk_modify(self->tx, self->x, 1);
	ASSERT_STREQ("abcdef", copy);
	EXPECT_EQ(copy, stmk_modify(self->tx, self->x, 7));
	copy[0] = 'A';
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_STREQ("Abcdef", stmk_read(self->tx, self->x, 7));
}

TEST_F(object, write_copies_at_once_and_sets_the_size)
{
	char text[] = "longer than a counter";

	ASSERT_EQ(0, stmk_write(self->tx, self->x, text, sizeof(text)));
	text[0] = 0;
	EXPECT_EQ(sizeof(text), stmk_size(self->tx, self->x));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_STREQ("longer than a counter", stmk_read(self->tx, self->x, sizeof(text)));
	ASSERT_EQ(0, stmk_write(self->tx, self->x, "", 1));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_EQ(1, stmk_size(self->tx, self->x));
}

TEST_F(object, write_takes_its_data_from_the_same_object)
{
	char *copy;

	ASSERT_EQ(0, stmk_write(self->tx, self->x, "abcdef", 7));
	copy = stmk_modify(self->tx, self->x, 7);
	ASSERT_EQ(0, stmk_write(self->tx, self->x, copy, 7));
	/* That copy is void now. */
	copy[3] = '!';
	ASSERT_EQ(0, stmk_write(self->tx, self->x, (char *)stmk_read(self->tx, self->x, 7) + 2, 5));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_STREQ("cdef", stmk_read(self->tx, self->x, 5));
}

TEST_F(object, a_write_alone_does_not_conflict)
{
	ASSERT_EQ(0, counter_write(self->tx, self->x, 1));
	counter_bump(self->region, self->x, 1);
	ASSERT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(1, counter_get(self->region, self->x));
}

TEST_F(object, adds_apply_to_the_value_at_commit)
{
	ASSERT_EQ(0, stmk_add(self->tx, self->x, 0, 5));
	ASSERT_EQ(0, stmk_add(self->tx, self->x, 0, -2));
	counter_set(self->region, self->x, 100);
	ASSERT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(103, counter_get(self->region, self->x));
}

TEST_F(object, an_add_that_is_read_back_conflicts)
{
	ASSERT_EQ(0, stmk_add(self->tx, self->x, 0, 5));
	EXPECT_EQ(15, counter_read(self->tx, self->x));
	counter_bump(self->region, self->x, 1);
	EXPECT_EQ(-EAGAIN, stmk_commit(self->tx));
	EXPECT_EQ(11, counter_get(self->region, self->x));
}

TEST_F(object, adds_wrap)
{
	ASSERT_EQ(0, stmk_add(self->tx, self->x, 0, INT64_MAX));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_EQ(INT64_MIN + 9, counter_read(self->tx, self->x));
}

/* Carries make the order of these matter. There are more than the kernel sorts by hand. */
TEST_F(object, adds_at_overlapping_offsets_keep_their_order)
{
	uint64_t random = test_seed(), value;
	char want[24] = {};

	ASSERT_EQ(0, stmk_write(self->tx, self->x, want, sizeof(want)));
	for (int round = 0; round < 50; round++) {
		stmk_ref other;

		ASSERT_EQ(0, next(self->tx, variant->mode));
		ASSERT_NE(NULL, stmk_alloc(self->tx, 1, &other));
		for (int i = 0; i < round; i++) {
			size_t offset = test_below(&random, sizeof(want) - 7);
			uint64_t delta = test_random(&random);

			memcpy(&value, want + offset, sizeof(value));
			value += delta;
			memcpy(want + offset, &value, sizeof(value));
			ASSERT_EQ(0, stmk_add(self->tx, self->x, offset, delta));
		}
		ASSERT_EQ(0, next(self->tx, variant->mode));
		ASSERT_EQ(0, memcmp(want, stmk_read(self->tx, self->x, 24), sizeof(want)));
	}
}

TEST_F(object, an_add_across_a_page_boundary)
{
	const char *data;
	int64_t value;
	stmk_ref ref;

	ASSERT_NE(NULL, stmk_alloc(self->tx, 40000, &ref));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	for (size_t offset = 3; offset + 8 <= 40000; offset += 8)
		ASSERT_EQ(0, stmk_add(self->tx, ref, offset, -(int64_t)offset));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	data = stmk_read(self->tx, ref, 40000);
	for (size_t offset = 3; offset + 8 <= 40000; offset += 8) {
		memcpy(&value, data + offset, sizeof(value));
		ASSERT_EQ(-(int64_t)offset, value);
	}
}

TEST_F(object, a_write_to_what_another_has_since_freed_is_a_conflict)
{
	stmk_ref y = counter_new(self->region, 0);

	ASSERT_EQ(0, stmk_add(self->tx, y, 0, 1));
	counter_free(self->region, y);
	EXPECT_EQ(-EAGAIN, stmk_commit(self->tx));

	ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
	ASSERT_EQ(0, stmk_free(self->tx, self->x));
	counter_free(self->region, self->x);
	EXPECT_EQ(-EAGAIN, stmk_commit(self->tx));
	EXPECT_EQ(0, test_region_objects(self->region));
}

TEST_F(object, allocated_and_freed_at_once_commits_nothing)
{
	uint64_t commits = test_region_stats(self->region).commits;
	stmk_ref ref;

	ASSERT_NE(NULL, stmk_alloc(self->tx, 100, &ref));
	ASSERT_EQ(0, stmk_free(self->tx, ref));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	EXPECT_EQ(commits, test_region_stats(self->region).commits);
	EXPECT_EQ(-ESTALE, stmk_size(self->tx, ref));
}

TEST_F(object, pointers_last_until_the_end)
{
	const int64_t *seen = stmk_read(self->tx, self->x, sizeof(*seen));
	int64_t *copies[3000];
	stmk_ref refs[ARRAY_SIZE(copies)];

	for (size_t i = 0; i < ARRAY_SIZE(copies); i++)
		copies[i] = stmk_alloc(self->tx, 8 + i % 200, &refs[i]);
	ASSERT_EQ(0, stmk_error(self->tx));
	for (size_t i = 0; i < ARRAY_SIZE(copies); i++)
		*copies[i] = i;
	ASSERT_EQ(0, counter_write(self->tx, self->x, 1));
	ASSERT_EQ(0, stmk_free(self->tx, self->x));
	EXPECT_EQ(10, *seen);
	ASSERT_EQ(0, next(self->tx, variant->mode));
	for (size_t i = 0; i < ARRAY_SIZE(copies); i++)
		ASSERT_EQ(i, counter_read(self->tx, refs[i]));
}

TEST_F(object, reading_it_again_takes_no_more_memory)
{
	const void *small, *large;
	stmk_ref ref;

	ASSERT_NE(NULL, stmk_alloc(self->tx, 100000, &ref));
	ASSERT_EQ(0, next(self->tx, variant->mode));
	small = stmk_read(self->tx, self->x, 8);
	large = stmk_read(self->tx, ref, 100000);
	EXPECT_EQ(small, stmk_read(self->tx, self->x, 1));
	EXPECT_EQ(large, stmk_read(self->tx, ref, 1));
}

static int compare_refs(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(stmk_ref));
}

TEST_F(object, refs_are_not_reused)
{
	stmk_ref refs[2000];

	for (size_t i = 0; i < ARRAY_SIZE(refs); i++) {
		ASSERT_NE(NULL, stmk_alloc(self->tx, 1, &refs[i]));
		if (i % 3) {
			ASSERT_EQ(0, next(self->tx, variant->mode));
			ASSERT_EQ(0, stmk_free(self->tx, refs[i]));
			ASSERT_EQ(0, stmk_commit(self->tx));
		}
		stmk_abort(self->tx);
		if (i % 100 == 0) {
			stmk_tx_close(self->tx);
			ASSERT_EQ(1, test_region_objects(self->region));
			self->tx = test_tx_open(self->region);
		}
		ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
	}
	qsort(refs, ARRAY_SIZE(refs), sizeof(refs[0]), compare_refs);
	for (size_t i = 1; i < ARRAY_SIZE(refs); i++)
		ASSERT_NE(refs[i - 1], refs[i]);
}

/* The first of these reads has long left the log when it is overtaken. */
TEST_F(object, more_reads_than_the_log_holds)
{
	static stmk_ref refs[10000];

	counters_new(self->region, refs, ARRAY_SIZE(refs), 0);
	for (int rival = 0; rival < 2; rival++) {
		for (size_t i = 0; i < ARRAY_SIZE(refs); i++)
			ASSERT_NE(COUNTER_FAILED, counter_read(self->tx, refs[i]));
		ASSERT_EQ(0, counter_write(self->tx, refs[0], 5));
		counter_bump(self->region, rival ? refs[0] : self->x, 1);
		ASSERT_EQ(rival ? -EAGAIN : 0, next(self->tx, variant->mode));
	}
	EXPECT_EQ(6, counter_get(self->region, refs[0]));
}

TEST_HARNESS_MAIN
