// SPDX-License-Identifier: GPL-2.0
/* When commit and abort hooks run, in what order, and what they may do. */
#include <errno.h>
#include <kselftest_harness.h>

#include "body.h"
#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define WORKERS 4

FIXTURE(hook) {
	struct __test_metadata *metadata;
	struct stmk_region *region;
	struct stmk_tx *tx;
	unsigned int mode, rivals;
	stmk_ref x;
	int64_t seen;
	void (*fn)(void *self);
};

#define fixture_t FIXTURE_DATA(hook)

MODE_VARIANTS(hook);
ADD_WRITERS(hook);

FIXTURE_SETUP(hook)
{
	self->metadata = _metadata;
	self->region = test_region_open_as(variant->flags, NULL);
	self->tx = test_tx_open(self->region);
	self->x = counter_new(self->region, 0);
	self->mode = variant->mode;
}

FIXTURE_TEARDOWN(hook)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

/* Commit hooks leave capitals here, and abort hooks small letters. */
static char trace[64];

static void note(void *letter)
{
	trace[strlen(trace) % (sizeof(trace) - 1)] = (uintptr_t)letter;
}

static void set_hooks(struct stmk_tx *tx, char letter)
{
	stmk_on_commit(tx, note, (void *)(uintptr_t)(letter - 'a' + 'A'));
	stmk_on_abort(tx, note, (void *)(uintptr_t)letter);
}

BODY(hook, lose_to_rivals)
{
	counter_step(tx, self->x, 100);
	set_hooks(tx, 'a');
	if (self->rivals) {
		self->rivals--;
		counter_bump(self->region, self->x, 1);
	}
	return 0;
}

TEST_F(hook, a_commit_hook_runs_once_however_many_attempts)
{
	self->rivals = 10;
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, lose_to_rivals, self));
	EXPECT_STREQ("aaaaaaaaaaA", trace);
	EXPECT_EQ(110, counter_get(self->region, self->x));
}

struct tally {
	struct stmk_region *region;
	unsigned int mode;
	stmk_ref x;
	unsigned long set, committed, aborted;
};

static void count(void *counter)
{
	pace_inc(*(unsigned long *)counter);
}

static int counted_step(struct stmk_tx *tx, void *arg)
{
	struct tally *tally = arg;

	counter_step(tx, tally->x, 1);
	count(&tally->set);
	return stmk_on_commit(tx, count, &tally->committed) ?:
	       stmk_on_abort(tx, count, &tally->aborted);
}

static int step_often(unsigned int id __attribute__((unused)), void *arg)
{
	struct tally *tally = arg;
	int err = 0;

	for (unsigned long i = test_scale(10000); i && !err; i--)
		err = stmk_run(tally->region, tally->mode, counted_step, tally);
	return err;
}

TEST_F(hook, each_attempt_runs_one_kind_under_contention)
{
	struct tally *tally = workers_shared(sizeof(*tally));

	*tally = (struct tally){ .region = self->region, .mode = variant->mode, .x = self->x };
	ASSERT_EQ(0, workers_run(WORKERS, step_often, tally));
	EXPECT_EQ(WORKERS * test_scale(10000), tally->committed);
	EXPECT_EQ(tally->committed, counter_get(self->region, self->x));
	EXPECT_EQ(tally->set, tally->committed + tally->aborted);
}

BODY(hook, kept)
{
	set_hooks(tx, 'c');
	return 0;
}

BODY(hook, undone)
{
	set_hooks(tx, 'b');
	stmk_nested(tx, kept, self);
	return 1;
}

BODY(hook, set_a_tree)
{
	set_hooks(tx, 'a');
	stmk_nested(tx, undone, self);
	note((void *)'.');
	stmk_nested(tx, kept, self);
	set_hooks(tx, 'd');
	return self->seen;
}

TEST_F(hook, commit_hooks_run_in_order)
{
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, set_a_tree, self));
	ASSERT_EQ(0, stmk_run(self->region, STMK_SNAPSHOT, set_a_tree, self));
	EXPECT_STREQ("cb.ACDcb.ACD", trace);
}

TEST_F(hook, abort_hooks_run_in_reverse)
{
	self->seen = 1;
	ASSERT_EQ(1, stmk_run(self->region, variant->mode, set_a_tree, self));
	EXPECT_STREQ("cb.dca", trace);
}

TEST_F(hook, every_end_of_a_handle_runs_them)
{
	struct stmk_tx *tx = self->tx;
	stmk_ref ref;

	EXPECT_EQ(-EINVAL, stmk_on_commit(tx, note, NULL));
	for (char letter = 'a'; letter <= 'h'; letter++) {
		ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
		counter_step(tx, self->x, 1);
		set_hooks(tx, letter);
		if (letter == 'b')
			counter_bump(self->region, self->x, 1);
		if (letter == 'c')
			stmk_alloc(tx, 0, &ref);

		if (letter <= 'c')
			stmk_commit(tx);
		else if (letter == 'd')
			stmk_abort(tx);
		else if (letter == 'e')
			stmk_wait(tx, 0);
		else if (letter == 'f')
			stmk_wait_fd(tx);
		else if (letter == 'g')
			stmk_commit(tx);
		else
			stmk_tx_close(tx);
	}
	self->tx = NULL;
	EXPECT_STREQ("AbcdefGh", trace);
}

BODY(hook, step)
{
	set_hooks(tx, 'b');
	return counter_step(tx, self->x, 1);
}

static void step_again(void *arg)
{
	fixture_t *self = arg;

	self->seen = counter_get(self->region, self->x);
	test_must(stmk_run(self->region, self->mode, step, self), __func__);
}

BODY(hook, step_with_a_sequel)
{
	stmk_on_commit(tx, self->fn, self);
	set_hooks(tx, 'a');
	return counter_step(tx, self->x, 1);
}

TEST_F(hook, a_commit_hook_sees_the_commit_and_may_run_another)
{
	self->fn = step_again;
	ASSERT_EQ(0, stmk_run(self->region, variant->mode, step_with_a_sequel, self));
	EXPECT_EQ(1, self->seen);
	EXPECT_EQ(2, counter_get(self->region, self->x));
	EXPECT_STREQ("BA", trace);
}

static void close_region(void *arg)
{
	fixture_t *self = arg;

	stmk_close(self->region);
	self->region = NULL;
}

TEST_F(hook, a_commit_hook_may_close_the_region)
{
	self->fn = close_region;
	EXPECT_EQ(0, stmk_run(self->region, variant->mode, step_with_a_sequel, self));
	EXPECT_STREQ("A", trace);
}

BODY(hook, close_on_abort)
{
	lose_to_rivals(tx, self);
	stmk_on_abort(tx, close_region, self);
	return self->seen ? stmk_retry(tx) : 0;
}

TEST_F(hook, an_abort_hook_may_close_the_region_after_a_conflict)
{
	self->rivals = 1;
	EXPECT_EQ(-EBADF, stmk_run(self->region, variant->mode, close_on_abort, self));
	EXPECT_STREQ("a", trace);
}

TEST_F(hook, an_abort_hook_may_close_the_region_before_a_sleep)
{
	self->seen = 1;
	EXPECT_EQ(-EBADF, stmk_run(self->region, variant->mode, close_on_abort, self));
	EXPECT_STREQ("a", trace);
}

static void close_handle(void *tx)
{
	stmk_tx_close(tx);
}

static struct stmk_tx *closed_by_its_hooks(fixture_t *self)
{
	struct stmk_tx *tx = test_tx_open(self->region);

	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	counter_read(tx, self->x);
	stmk_on_commit(tx, close_handle, tx);
	stmk_on_abort(tx, close_handle, tx);
	return tx;
}

TEST_F(hook, may_close_its_handle)
{
	EXPECT_EQ(0, stmk_commit(closed_by_its_hooks(self)));
	stmk_abort(closed_by_its_hooks(self));
	EXPECT_EQ(-EBADF, stmk_wait(closed_by_its_hooks(self), UINT64_MAX));
	EXPECT_EQ(-EBADF, stmk_wait_fd(closed_by_its_hooks(self)));
	stmk_tx_close(closed_by_its_hooks(self));
	EXPECT_EQ(1, test_region_stats(self->region).handles);
}

static void begin_anew(void *arg)
{
	fixture_t *self = arg;

	test_must(stmk_begin(self->tx, STMK_RESTART), "stmk_begin");
	counter_step(self->tx, self->x, 1);
}

/* The handle has moved on, so there is nothing to wait for. */
TEST_F(hook, an_abort_hook_may_leave_a_transaction_on_a_waiting_handle)
{
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	counter_read(self->tx, self->x);
	stmk_on_abort(self->tx, begin_anew, self);
	EXPECT_EQ(-EBUSY, stmk_wait(self->tx, pace_now() + 100 * PACE_MS));
	EXPECT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(1, counter_get(self->region, self->x));
}

TEST_HARNESS_MAIN
