// SPDX-License-Identifier: GPL-2.0
/* Each bad argument gives its own error, which sticks, and changes nothing. */
#include <errno.h>
#include <limits.h>
#include <linux/stmk.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "test_region.h"

enum call { READ, READ_WHOLE, SIZE, MODIFY, WRITE, ADD, FREE, BIND, ALLOC, LOOKUP };

FIXTURE(error) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref x, witness;
	uint64_t commits;
};

#define fixture_t FIXTURE_DATA(error)

MODE_VARIANTS(error);
ADD_HANDLE_WRITERS(error);

FIXTURE_SETUP(error)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = 1 << 20 };

	self->region = test_region_open_as(variant->flags, &options);
	self->x = counter_new(self->region, 10);
	self->witness = counter_new(self->region, 0);
	self->tx = test_tx_open(self->region);
}

FIXTURE_TEARDOWN(error)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static int call(struct stmk_tx *tx, enum call which, stmk_ref ref, size_t size)
{
	static const char data[8];
	ssize_t got;

	switch (which) {
	case READ:
		return stmk_read(tx, ref, size) ? 0 : stmk_error(tx);
	case READ_WHOLE:
		return stmk_read_whole(tx, ref, &size) ? 0 : stmk_error(tx);
	case SIZE:
		got = stmk_size(tx, ref);
		return got > 0 ? 0 : got;
	case MODIFY:
		return stmk_modify(tx, ref, size) ? 0 : stmk_error(tx);
	case WRITE:
		return stmk_write(tx, ref, data, size);
	case ADD:
		return stmk_add(tx, ref, size - 8, 1);
	case FREE:
		return stmk_free(tx, ref);
	case BIND:
		return stmk_bind(tx, "name", ref);
	case ALLOC:
		return stmk_alloc(tx, size, &ref) ? 0 : ref ? 1 : stmk_error(tx);
	default:
		return stmk_lookup(tx, "name", &ref);
	}
}

/* Begins with a good write, which the error must then keep from committing. */
static struct stmk_tx *begin(fixture_t *self, unsigned int mode)
{
	self->commits = test_region_stats(self->region).commits;
	test_must(stmk_begin(self->tx, mode), "stmk_begin");
	if (mode_writes(mode))
		test_must(counter_write(self->tx, self->witness, 1), "counter_write");
	return self->tx;
}

/* Whether @got is @want, every later call gives it too, and nothing is committed. */
static bool sticks(fixture_t *self, int want, int got)
{
	bool good = got == want && stmk_error(self->tx) == want;

	for (enum call later = READ; later <= LOOKUP; later++)
		good &= call(self->tx, later, self->x, 8) == want;
	good &= stmk_commit(self->tx) == want;
	if (!good)
		printf("# wanted %d, got %d, then %d\n", want, got, stmk_error(self->tx));
	return good && test_region_stats(self->region).commits == self->commits &&
	       !counter_get(self->region, self->witness);
}

static stmk_ref abandoned_ref(struct stmk_tx *tx)
{
	stmk_ref ref;

	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	stmk_alloc(tx, 8, &ref);
	stmk_abort(tx);
	return ref;
}

TEST_F(error, stale_and_invented_refs)
{
	stmk_ref refs[] = {
		counter_new(self->region, 0), counter_new(self->region, 0), abandoned_ref(self->tx),
		1, 1023, 1024, 5000, UINT32_MAX, INT64_MAX, UINT64_MAX, 1ULL << 63,
		(uint32_t)self->x, self->x + 100, self->x + (1ULL << 40), self->x | 1ULL << 63,
		STMK_NAME_REF(0), STMK_NAME_REF(1023), STMK_NULL,
	};

	/* Of the first nothing is left, and of the second its free. */
	counter_free(self->region, refs[0]);
	test_region_settle(self->region);
	counter_free(self->region, refs[1]);

	for (size_t i = 0; i < ARRAY_SIZE(refs); i++) {
		for (enum call which = READ; which <= (refs[i] ? BIND : FREE); which++) {
			ASSERT_TRUE(sticks(self, -ESTALE,
					   call(begin(self, variant->mode), which, refs[i], 8)))
				TH_LOG("ref %zu, call %d", i, which);
		}
		for (unsigned int mode = STMK_READ_ONLY; mode <= STMK_SNAPSHOT; mode++) {
			begin(self, mode);
			ASSERT_TRUE(sticks(self, -ESTALE, call(self->tx, READ, refs[i], 0)))
				TH_LOG("ref %zu, mode %d", i, mode);
		}
	}
}

TEST_F(error, a_ref_freed_in_this_transaction)
{
	for (enum call which = READ; which <= BIND; which++) {
		stmk_ref ref = self->x;

		for (int fresh = 0; fresh < 2; fresh++) {
			begin(self, variant->mode);
			if (fresh)
				ASSERT_NE(NULL, stmk_alloc(self->tx, 8, &ref));
			ASSERT_EQ(0, stmk_free(self->tx, ref));
			EXPECT_TRUE(sticks(self, -ESTALE, call(self->tx, which, ref, 8)));
		}
	}
}

TEST_F(error, an_object_smaller_than_asked)
{
	const size_t sizes[] = { 9, 16, STMK_OBJECT_MAX + 1, UINT32_MAX, SIZE_MAX, SIZE_MAX - 7 };
	const enum call calls[] = { READ, MODIFY, ADD };

	for (size_t i = 0; i < ARRAY_SIZE(sizes) * ARRAY_SIZE(calls); i++) {
		/* As committed, and as this transaction has changed it. */
		for (enum call first = SIZE; first <= ADD; first++) {
			ASSERT_EQ(0, call(begin(self, variant->mode), first, self->x, 8));
			EXPECT_TRUE(sticks(self, -EMSGSIZE,
					   call(self->tx, calls[i % 3], self->x, sizes[i / 3])));
		}
	}
	EXPECT_TRUE(sticks(self, -EMSGSIZE,
			   stmk_add(begin(self, variant->mode), self->x, SIZE_MAX, 1)));
}

TEST_F(error, a_size_that_no_object_may_have)
{
	const enum call calls[] = { WRITE, ALLOC };
	const size_t sizes[] = { 0, STMK_OBJECT_MAX + 1, SIZE_MAX / 2 + 9, SIZE_MAX };

	for (size_t i = 0; i < ARRAY_SIZE(sizes) * ARRAY_SIZE(calls); i++)
		EXPECT_TRUE(sticks(self, sizes[i / 2] ? -EMSGSIZE : -EINVAL,
				   call(begin(self, variant->mode), calls[i % 2], self->x,
					sizes[i / 2])));
}

TEST_F(error, bad_names)
{
	static char overlong[257];
	static const char *const names[] = { NULL, "", overlong };
	stmk_ref ref;

	memset(overlong, 'n', 256);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		int want = names[i] == overlong ? -ENAMETOOLONG : -EINVAL;

		EXPECT_TRUE(sticks(self, want,
				   stmk_lookup(begin(self, variant->mode), names[i], &ref)));
		EXPECT_TRUE(sticks(self, want,
				   stmk_bind(begin(self, variant->mode), names[i], self->x)));
		EXPECT_EQ(want, stmk_root(self->region, names[i], 8, &ref));
	}
	EXPECT_EQ(-EINVAL, stmk_root(self->region, "name", 0, &ref));
	EXPECT_EQ(-EMSGSIZE, stmk_root(self->region, "name", STMK_OBJECT_MAX + 1, &ref));
	EXPECT_EQ(2, test_region_objects(self->region));
}

static int nothing(struct stmk_tx *tx __attribute__((unused)), void *ran)
{
	*(bool *)ran = true;
	return 0;
}

TEST_F(error, null_pointers)
{
	unsigned int mode = variant->mode;
	struct stmk_stats stats;
	bool ran = false;
	struct stmk_tx *tx;
	stmk_ref ref;

	EXPECT_TRUE(sticks(self, -EINVAL, stmk_write(begin(self, mode), self->x, NULL, 8)));
	EXPECT_EQ(NULL, stmk_alloc(begin(self, mode), 8, NULL));
	EXPECT_TRUE(sticks(self, -EINVAL, stmk_error(self->tx)));
	EXPECT_TRUE(sticks(self, -EINVAL, stmk_lookup(begin(self, mode), "name", NULL)));
	EXPECT_TRUE(sticks(self, -EINVAL, stmk_nested(begin(self, mode), NULL, NULL)));
	EXPECT_TRUE(sticks(self, -EINVAL, stmk_or_else(begin(self, mode), NULL, nothing, &ran)));
	EXPECT_TRUE(sticks(self, -EINVAL, stmk_or_else(begin(self, mode), nothing, NULL, &ran)));
	EXPECT_TRUE(sticks(self, -EINVAL, stmk_on_commit(begin(self, mode), NULL, NULL)));
	EXPECT_TRUE(sticks(self, -EINVAL, stmk_on_abort(begin(self, mode), NULL, NULL)));

	EXPECT_EQ(-EINVAL, stmk_run(NULL, mode, nothing, &ran));
	EXPECT_EQ(-EINVAL, stmk_run(self->region, mode, NULL, NULL));
	EXPECT_EQ(-EINVAL, stmk_root(NULL, "name", 8, &ref));
	EXPECT_EQ(-EINVAL, stmk_root(self->region, "name", 8, NULL));
	EXPECT_EQ(-EINVAL, stmk_tx_open(NULL, &tx));
	EXPECT_EQ(-EINVAL, stmk_tx_open(self->region, NULL));
	EXPECT_EQ(-EINVAL, stmk_stat(NULL, &stats, sizeof(stats)));
	EXPECT_EQ(-EINVAL, stmk_stat(self->region, NULL, sizeof(stats)));
	EXPECT_EQ(-EINVAL, stmk_gc(NULL));
	EXPECT_EQ(-EINVAL, stmk_unlink(NULL));
	stmk_tx_close(NULL);
	stmk_close(NULL);
	EXPECT_FALSE(ran);
}

TEST_F(error, bad_modes)
{
	const unsigned int modes[] = { STMK_SNAPSHOT + 1, 255, 1 << 20, 1U << 31, UINT_MAX };
	bool ran = false;

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
		EXPECT_EQ(-EINVAL, stmk_begin(self->tx, modes[i]));
		EXPECT_EQ(-EINVAL, stmk_run(self->region, modes[i], nothing, &ran));
	}
	EXPECT_FALSE(ran);
	EXPECT_EQ(0, stmk_begin(self->tx, variant->mode));
}

TEST_F(error, a_write_in_a_mode_that_reads)
{
	const unsigned int modes[] = { MODES_READING };

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++)
		for (enum call which = MODIFY; which <= ALLOC; which++)
			EXPECT_TRUE(sticks(self, -EROFS,
					   call(begin(self, modes[i]), which, self->x, 8)));
}

TEST_F(error, an_access_outside_a_transaction)
{
	for (int used = 0; used < 2; used++) {
		for (enum call which = READ; which <= LOOKUP; which++)
			EXPECT_EQ(-EINVAL, call(self->tx, which, self->x, 8));
		EXPECT_EQ(-EINVAL, stmk_retry(self->tx));
		EXPECT_EQ(-EINVAL, stmk_commit(self->tx));
		stmk_abort(self->tx);

		ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
		EXPECT_EQ(0, stmk_error(self->tx));
		EXPECT_EQ(10, counter_read(self->tx, self->x));
		EXPECT_EQ(0, stmk_commit(self->tx));
	}
}

static int allocate(struct stmk_tx *tx, unsigned int mode, size_t size, stmk_ref *ref)
{
	test_must(stmk_begin(tx, mode), "stmk_begin");
	stmk_alloc(tx, size, ref);
	return stmk_commit(tx);
}

TEST_F(error, a_commit_larger_than_the_region)
{
	struct stmk_stats before = test_region_settle(self->region), after;
	stmk_ref ref;

	begin(self, variant->mode);
	for (int i = 0; i < 40; i++)
		ASSERT_NE(NULL, stmk_alloc(self->tx, 30000, &ref));
	EXPECT_EQ(-ENOSPC, stmk_commit(self->tx));
	EXPECT_EQ(-ENOSPC, allocate(self->tx, variant->mode, 2 << 20, &ref));
	after = test_region_settle(self->region);
	EXPECT_EQ(before.commits, after.commits);
	EXPECT_EQ(before.bytes_used, after.bytes_used);
	EXPECT_EQ(0, counter_get(self->region, self->witness));
}

TEST_F(error, a_full_region_still_lets_objects_be_changed_and_freed)
{
	static stmk_ref refs[4096];
	size_t count = 0;
	int err;

	while (!(err = allocate(self->tx, variant->mode, 500, &refs[count])))
		ASSERT_GT(ARRAY_SIZE(refs), ++count);
	ASSERT_EQ(-ENOSPC, err);
	EXPECT_EQ(2 + count, test_region_objects(self->region));
	EXPECT_GE(1 << 20, test_region_stats(self->region).bytes_resident);
	EXPECT_LT((1 << 20) / 2, count * 500);

	counter_bump(self->region, self->x, 5000);
	for (size_t i = 0; i < count; i++) {
		ASSERT_EQ(0, stmk_begin(self->tx, variant->mode));
		stmk_free(self->tx, refs[i]);
		ASSERT_EQ(0, stmk_commit(self->tx));
	}
	EXPECT_EQ(0, allocate(self->tx, variant->mode, 500000, refs));
}

static int fail_and_return(struct stmk_tx *tx, void *value)
{
	stmk_read(tx, 1, 1);
	return *(int *)value;
}

static int write_and_return(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;

	self->commits++;
	return counter_write(tx, self->witness, 1) ?: -EAGAIN;
}

TEST_F(error, what_a_body_returns)
{
	for (int value = -1; value <= 1; value++)
		EXPECT_EQ(-ESTALE, stmk_run(self->region, variant->mode, fail_and_return, &value));

	/* Not even this value causes a rerun. */
	self->commits = 0;
	EXPECT_EQ(-EAGAIN, stmk_run(self->region, variant->mode, write_and_return, self));
	EXPECT_EQ(1, self->commits);
	EXPECT_EQ(0, counter_get(self->region, self->witness));
}

static int try_open(unsigned int flags, const struct stmk_options *options)
{
	struct stmk_region *region = NULL;
	int err = stmk_open(NULL, flags | (test_is_local() ? STMK_O_LOCAL : 0), options, &region);

	stmk_close(region);
	return err;
}

#define OPTIONS(...) (&(struct stmk_options){ .size = sizeof(struct stmk_options), __VA_ARGS__ })

TEST(bad_flags_and_options)
{
	struct stmk_region *region;

	EXPECT_EQ(-EINVAL, try_open(STMK_O_CREAT | 1 << 20, NULL));
	EXPECT_EQ(-EINVAL, try_open(STMK_O_EXCL, NULL));
	EXPECT_EQ(-EINVAL, stmk_open("name", STMK_O_CREAT | STMK_O_LOCAL, NULL, &region));
	EXPECT_EQ(-EINVAL, stmk_open(NULL, STMK_O_CREAT, NULL, NULL));
	EXPECT_EQ(-EINVAL, try_open(STMK_O_CREAT, OPTIONS(.mode = 01600)));
	EXPECT_EQ(-EINVAL, try_open(STMK_O_CREAT, OPTIONS(.order = STMK_ORDER_NONE + 1)));
	EXPECT_EQ(-EINVAL, try_open(STMK_O_CREAT, OPTIONS(.reserved = 1)));
	EXPECT_EQ(-EINVAL, try_open(STMK_O_CREAT, OPTIONS(.max_bytes = STMK_REGION_MIN - 1)));
	EXPECT_EQ(0, try_open(STMK_O_CREAT, OPTIONS(.max_bytes = STMK_REGION_MIN)));
	EXPECT_EQ(-EFBIG, try_open(STMK_O_CREAT, OPTIONS(.max_bytes = STMK_REGION_MAX + 1)));
	EXPECT_EQ(-EFBIG, try_open(STMK_O_CREAT, OPTIONS(.max_bytes = UINT64_MAX)));
	EXPECT_EQ(-EINVAL, try_open(STMK_O_CREAT, &(struct stmk_options){ .size = 8 }));
	EXPECT_EQ(0, try_open(STMK_O_CREAT, &(struct stmk_options){}));
}

TEST(structures_of_another_release)
{
	struct stmk_region *region = test_region_open(NULL);
	struct {
		struct stmk_options known;
		uint64_t more;
	} options = { .known.size = sizeof(options) };
	struct {
		struct stmk_stats known;
		uint64_t more;
	} stats = { .known.aborts = 7, .more = 7 };

	EXPECT_EQ(0, try_open(STMK_O_CREAT, &options.known));
	options.more = 1;
	EXPECT_EQ(-E2BIG, try_open(STMK_O_CREAT, &options.known));

	counter_new(region, 0);
	ASSERT_EQ(0, stmk_stat(region, &stats.known, sizeof(stats.known.commits)));
	EXPECT_EQ(1, stats.known.commits);
	EXPECT_EQ(7, stats.known.aborts);
	ASSERT_EQ(0, stmk_stat(region, &stats.known, sizeof(stats)));
	EXPECT_EQ(0, stats.more);
	stmk_close(region);
}

TEST(each_error_has_its_own_message)
{
	const int errors[] = {
		EAGAIN, ESTALE, EMSGSIZE, EROFS, ENOSPC, ETIMEDOUT, EBADF, EXDEV, ENODEV, EINVAL,
		E2BIG, ELOOP, EDQUOT, EBUSY, EEXIST, ENOENT, EACCES, EPERM, ENAMETOOLONG, EFBIG,
	};

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++) {
		EXPECT_STRNE(strerror(errors[i]), stmk_strerror(-errors[i]));
		for (size_t j = 0; j < i; j++)
			EXPECT_STRNE(stmk_strerror(-errors[j]), stmk_strerror(-errors[i]));
	}
	EXPECT_STREQ(strerror(EIO), stmk_strerror(-EIO));
	EXPECT_STREQ(stmk_strerror(INT_MAX), stmk_strerror(INT_MIN));
}

TEST_HARNESS_MAIN
