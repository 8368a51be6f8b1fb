// SPDX-License-Identifier: GPL-2.0
/* stmk_run() joins the body that called it and no other, whatever the stacks. stmk_tx_run(). */
#include <alloca.h>
#include <errno.h>
#include <kselftest_harness.h>
#include <pthread.h>
#include <signal.h>
#include <stmk_hash.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "counter.h"
#include "fiber.h"
#include "modes.h"
#include "test_region.h"

#define FIBERS		48
#define STACK_BYTES	(96 << 10)
#define GIVE_UP		7

/**
 * struct fiber - a stack, and the transaction that runs on it
 * @context: where it is suspended
 * @back:    where it was last resumed from
 * @fn:      what it runs
 * @own:     a counter that its body steps
 * @inner:   and one that a nested stmk_run() steps
 * @value:   what its body returns
 * @result:  what @fn returned
 * @done:    it has done so
 */
struct fiber {
	ucontext_t context, back;
	int (*fn)(struct fiber *fiber);
	stmk_ref own, inner;
	int value, result;
	bool done;
};

enum stacks { STATIC, HEAP, MAPPED, CARVED };

static struct stmk_region *region;
static unsigned int mode;
static struct fiber fibers[FIBERS], *starting;
static char *stacks;
static bool bare;

/* AddressSanitizer's swapcontext() warns of false reports, which would fail the suite. */
static void switch_to(ucontext_t *from, const ucontext_t *to)
{
	bool left = false;

	getcontext(from);
	if (!__atomic_exchange_n(&left, true, __ATOMIC_SEQ_CST))
		setcontext(to);
}

static void yield(struct fiber *fiber)
{
	switch_to(&fiber->context, &fiber->back);
}

static void resume(struct fiber *fiber)
{
	starting = fiber;
	switch_to(&fiber->back, &fiber->context);
}

static int finish(struct fiber *fiber)
{
	while (!fiber->done)
		resume(fiber);
	return fiber->result;
}

static void enter(void)
{
	struct fiber *fiber = starting;

	fiber->result = bare ? call_without_tables(fiber, fiber->fn) : fiber->fn(fiber);
	fiber->done = true;
	yield(fiber);
}

static struct fiber *prepare(int i, int (*fn)(struct fiber *fiber), int value)
{
	fibers[i] = (struct fiber){
		.fn = fn,
		.own = counter_new(region, 0),
		.inner = counter_new(region, 0),
		.value = value,
	};
	return &fibers[i];
}

/* Each stack lies just below the one before, which is where a nested call's frames would be. */
static struct fiber *make(int i, int (*fn)(struct fiber *fiber), int value)
{
	struct fiber *fiber = prepare(i, fn, value);

	getcontext(&fiber->context);
	fiber->context.uc_stack.ss_sp = stacks + (FIBERS - 1 - i) * STACK_BYTES;
	fiber->context.uc_stack.ss_size = STACK_BYTES;
	fiber->context.uc_link = NULL;
	makecontext(&fiber->context, enter, 0);
	return fiber;
}

static int step(struct stmk_tx *tx, void *ref)
{
	return counter_step(tx, *(stmk_ref *)ref, 1);
}

static int step_inner(struct fiber *fiber)
{
	return stmk_run(region, mode, step, &fiber->inner);
}

static int yields_and_nests(struct stmk_tx *tx, void *arg)
{
	struct fiber *fiber = arg;
	int err = step(tx, &fiber->own);

	yield(fiber);
	err = err ?: step_inner(fiber);
	yield(fiber);
	return err ?: fiber->value;
}

static int run_yielding(struct fiber *fiber)
{
	return stmk_run(region, mode, yields_and_nests, fiber);
}

static int run_yielding_on_handle(struct fiber *fiber)
{
	struct stmk_tx *tx = test_tx_open(region);
	int ret = stmk_tx_run(tx, mode, yields_and_nests, fiber, UINT64_MAX);

	stmk_tx_close(tx);
	return ret;
}

/* Whether both of its writes were kept, or neither, as its result says. */
static bool ended_whole(struct fiber *fiber)
{
	return finish(fiber) == fiber->value && counter_get(region, fiber->own) == !fiber->value &&
	       counter_get(region, fiber->inner) == !fiber->value;
}

FIXTURE(fiber) {
};

FIXTURE_VARIANT(fiber) {
	unsigned int mode;
	unsigned int flags;
	enum stacks stacks;
	bool bare;
};

#define VARIANT(name, how, ...)	MODE_VARIANT(fiber, name, .mode = how, __VA_ARGS__)
VARIANT(restart, STMK_RESTART, .stacks = STATIC);
VARIANT(reorder, STMK_REORDER, .stacks = HEAP);
VARIANT(rollback, STMK_ROLLBACK, .stacks = MAPPED);
VARIANT(forward, STMK_FORWARD, .stacks = MAPPED);
VARIANT(plain, STMK_AUTO, .flags = STMK_O_PLAIN);
VARIANT(carved, STMK_AUTO, .stacks = CARVED);
VARIANT(carved_rollback, STMK_ROLLBACK, .stacks = CARVED);
VARIANT(bare, STMK_AUTO, .stacks = HEAP, .bare = true);

FIXTURE_SETUP(fiber)
{
	static char array[FIBERS * STACK_BYTES];

	region = test_region_open_as(variant->flags, NULL);
	mode = variant->mode;
	bare = variant->bare;
	stacks = array;
	if (variant->stacks == HEAP)
		stacks = malloc(sizeof(array));
	if (variant->stacks == MAPPED)
		stacks = mmap(NULL, sizeof(array), PROT_READ | PROT_WRITE,
			      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

FIXTURE_TEARDOWN(fiber)
{
	stmk_close(region);
}

/* This has to be in the test's own frame. */
#define CARVE() ({								\
	if (variant->stacks == CARVED)						\
		stacks = alloca(FIBERS * STACK_BYTES);				\
})

TEST_F(fiber, many_are_suspended_at_once_and_end_in_any_order)
{
	uint64_t random = test_seed(), handles = 0;

	CARVE();
	for (int round = 0; round < 2; round++) {
		for (int i = 0; i < FIBERS; i++)
			resume(make(i, i % 4 ? run_yielding : run_yielding_on_handle,
				    test_below(&random, 2) * GIVE_UP));
		for (int i = 0; i < 2 * FIBERS; i++) {
			struct fiber *fiber = &fibers[test_below(&random, FIBERS)];

			if (!fiber->done)
				resume(fiber);
		}
		for (int i = 0; i < FIBERS; i++)
			EXPECT_TRUE(ended_whole(&fibers[i]));
		/* The second round finds the first one's handles. */
		handles = handles ?: test_region_stats(region).handles;
		EXPECT_EQ(handles, test_region_stats(region).handles);
	}
}

static int read_inner(struct stmk_tx *tx, void *fiber)
{
	return counter_read(tx, ((struct fiber *)fiber)->inner);
}

TEST_F(fiber, the_scheduler_and_the_opening_calls_stay_out_of_a_suspended_body)
{
	struct stmk_options small = { .size = sizeof(small), .max_bytes = 1 << 20 };
	struct stmk_region *other = test_region_open(&small);
	struct fiber *fiber;
	stmk_ref root, hash, again;

	CARVE();
	fiber = make(0, run_yielding, GIVE_UP);
	resume(fiber);
	resume(fiber);
	EXPECT_EQ(0, stmk_run(region, STMK_SNAPSHOT, read_inner, fiber));
	EXPECT_EQ(0, stmk_run(region, STMK_READ_ONLY, read_inner, fiber));
	EXPECT_EQ(0, stmk_root(other, "root", 8, &root));
	EXPECT_EQ(0, stmk_root(region, "root", 8, &root));
	EXPECT_EQ(0, stmk_hash_open(region, "hash", &hash));
	EXPECT_TRUE(ended_whole(fiber));
	EXPECT_EQ(0, stmk_root(region, "root", 8, &again));
	EXPECT_EQ(root, again);
	EXPECT_EQ(0, stmk_hash_open(region, "hash", &again));
	EXPECT_EQ(hash, again);
	stmk_close(other);
}

static int lets_another_run(struct stmk_tx *tx, void *arg)
{
	struct fiber *fiber = arg;

	return step(tx, &fiber->own) ?: finish(&fibers[1]) ?: step_inner(fiber) ?: GIVE_UP;
}

TEST_F(fiber, one_that_a_body_resumes_has_its_own_transaction)
{
	struct fiber *outer = prepare(0, NULL, GIVE_UP);

	CARVE();
	make(1, run_yielding, 0);
	outer->result = stmk_run(region, mode, lets_another_run, outer);
	outer->done = true;
	EXPECT_TRUE(ended_whole(outer));
	EXPECT_TRUE(ended_whole(&fibers[1]));
}

/* The thread has run a transaction before, so nothing about it suggests a nested call. */
static void *resume_in_thread(void *fiber)
{
	stmk_ref root;

	test_must(stmk_root(region, "root", 8, &root), __func__);
	resume(fiber);
	return NULL;
}

TEST_F(fiber, one_moves_from_thread_to_thread_and_outlives_each)
{
	pthread_t thread;

	CARVE();
	for (int i = 0; i < 4; i++)
		make(i, i < 2 ? run_yielding : run_yielding_on_handle, i % 2 * GIVE_UP);
	resume(&fibers[1]);
	for (int i = 0; i < 8; i++) {
		ASSERT_EQ(0, pthread_create(&thread, NULL, resume_in_thread, &fibers[i % 4]));
		pthread_join(thread, NULL);
	}
	for (int i = 0; i < 4; i++)
		EXPECT_TRUE(ended_whole(&fibers[i]));
}

static void yield_in_hook(void *fiber)
{
	yield(fiber);
}

/* Its first attempt loses, and is suspended in an abort hook. The last is in a commit hook. */
static int yields_in_hooks(struct stmk_tx *tx, void *arg)
{
	struct fiber *fiber = arg;
	stmk_ref doomed;

	stmk_on_abort(tx, yield_in_hook, fiber);
	stmk_on_commit(tx, yield_in_hook, fiber);
	if (!fiber->result++) {
		doomed = counter_new(region, 0);
		stmk_add(tx, doomed, 0, 1);
		counter_free(region, doomed);
	}
	return step(tx, &fiber->own) ?: step_inner(fiber);
}

static int run_with_hooks(struct fiber *fiber)
{
	return stmk_run(region, mode, yields_in_hooks, fiber);
}

TEST_F(fiber, one_is_suspended_in_its_hooks)
{
	CARVE();
	resume(make(0, run_with_hooks, 0));
	resume(make(1, run_yielding, GIVE_UP));
	resume(&fibers[0]);
	EXPECT_EQ(1, counter_get(region, fibers[0].own));
	resume(make(2, run_yielding, 0));
	for (int i = 0; i < 3; i++)
		EXPECT_TRUE(ended_whole(&fibers[i]));
}

FIXTURE(caller) {
};

MODE_VARIANTS(caller);
ADD_WRITERS(caller);

FIXTURE_SETUP(caller)
{
	region = test_region_open_as(variant->flags, NULL);
	mode = variant->mode;
}

FIXTURE_TEARDOWN(caller)
{
	stmk_close(region);
}

static int calls_fn(struct stmk_tx *tx, void *arg)
{
	struct fiber *fiber = arg;

	return step(tx, &fiber->own) ?: fiber->fn(fiber) ?: GIVE_UP;
}

/* Has a body call @fn and give up. Gives how many of @fn's steps outlast that, or an error. */
static int steps_kept(int (*fn)(struct fiber *fiber))
{
	struct fiber *fiber = prepare(0, fn, GIVE_UP);
	int ret = stmk_run(region, mode, calls_fn, fiber);

	return ret == GIVE_UP ? counter_get(region, fiber->inner) : ret ?: -EDOM;
}

static size_t frame_bytes;

static int step_below_large_frame(struct fiber *fiber)
{
	char *frame = alloca(frame_bytes);
	int ret = step_inner(fiber);

	asm volatile("" : : "r"(frame) : "memory");
	return ret;
}

static int step_without_tables(struct fiber *fiber)
{
	return call_without_tables(fiber, step_below_large_frame);
}

static int nests_deeply(struct stmk_tx *tx, void *arg)
{
	struct fiber *fiber = arg;

	return step(tx, &fiber->inner) ?: ++fiber->result == STMK_DEPTH_MAX - 1 ? 0 :
	       stmk_run(region, mode, nests_deeply, fiber);
}

static int step_deeply(struct fiber *fiber)
{
	return stmk_run(region, mode, nests_deeply, fiber);
}

static void *nest_in_large_stack(void *unused __attribute__((unused)))
{
	return (void *)(intptr_t)steps_kept(step_below_large_frame);
}

TEST_F(caller, a_true_nested_call_joins_from_any_depth)
{
	pthread_attr_t attr;
	pthread_t thread;
	void *kept;

	frame_bytes = 4 << 20;
	EXPECT_EQ(0, steps_kept(step_below_large_frame));
	EXPECT_EQ(0, steps_kept(step_without_tables));
	EXPECT_EQ(0, steps_kept(step_deeply));

	/* This goes past where the library takes the thread's stack to end. */
	if (mode != STMK_ROLLBACK)
		frame_bytes = 24 << 20;
	pthread_attr_init(&attr);
	pthread_attr_setstacksize(&attr, 32 << 20);
	ASSERT_EQ(0, pthread_create(&thread, &attr, nest_in_large_stack, NULL));
	pthread_join(thread, &kept);
	EXPECT_EQ(NULL, kept);
}

static int step_in_doubt(struct fiber *fiber)
{
	char *frame = alloca(64 << 10);
	int ret = call_without_tables(fiber, step_inner);

	asm volatile("" : : "r"(frame) : "memory");
	return ret;
}

TEST_F(caller, a_call_that_cannot_be_placed_is_refused)
{
	EXPECT_EQ(-EDEADLK, steps_kept(step_in_doubt));
	EXPECT_EQ(0, counter_get(region, fibers[0].inner));
}

static void step_in_handler(int signo __attribute__((unused)))
{
	fibers[0].result = step_inner(&fibers[0]);
}

static int step_on_signal_stack(struct fiber *fiber)
{
	raise(SIGUSR1);
	return fiber->result;
}

TEST_F(caller, a_handler_on_a_signal_stack_has_its_own_transaction)
{
	struct sigaction action = { .sa_handler = step_in_handler, .sa_flags = SA_ONSTACK };
	static char array[STACK_BYTES];
	stack_t stack = { .ss_sp = array, .ss_size = sizeof(array) }, old;

	ASSERT_EQ(0, sigaltstack(&stack, &old));
	ASSERT_EQ(0, sigaction(SIGUSR1, &action, NULL));
	EXPECT_EQ(1, steps_kept(step_on_signal_stack));
	sigaltstack(&old, NULL);
}

static int steps_twice(struct stmk_tx *tx, void *arg)
{
	struct fiber *fiber = arg;

	return step(tx, &fiber->inner) ?: step_inner(fiber);
}

static int step_on_handle(struct fiber *fiber)
{
	struct stmk_tx *tx = test_tx_open(region);
	int ret = stmk_tx_run(tx, mode, steps_twice, fiber, UINT64_MAX);

	stmk_tx_close(tx);
	/* This one is the outer body's again. */
	return ret ?: step_inner(fiber);
}

TEST_F(caller, stmk_tx_run_never_joins_but_is_joined)
{
	EXPECT_EQ(2, steps_kept(step_on_handle));
}

static int runs_on_itself(struct stmk_tx *tx, void *ref)
{
	return stmk_tx_run(tx, mode, step, ref, UINT64_MAX);
}

static int retries(struct stmk_tx *tx, void *ref)
{
	counter_read(tx, *(stmk_ref *)ref);
	return stmk_retry(tx);
}

TEST_F(caller, stmk_tx_run_checks_its_handle_and_keeps_its_deadline)
{
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref ref = counter_new(region, 0);

	EXPECT_EQ(-EINVAL, stmk_tx_run(NULL, mode, step, &ref, UINT64_MAX));
	EXPECT_EQ(-EINVAL, stmk_tx_run(tx, mode, NULL, &ref, UINT64_MAX));
	EXPECT_EQ(-EINVAL, stmk_tx_run(tx, STMK_SNAPSHOT + 1, step, &ref, UINT64_MAX));
	EXPECT_EQ(-EROFS, stmk_tx_run(tx, STMK_SNAPSHOT, step, &ref, UINT64_MAX));
	EXPECT_EQ(-EBUSY, stmk_tx_run(tx, mode, runs_on_itself, &ref, UINT64_MAX));
	EXPECT_EQ(-ETIMEDOUT, stmk_tx_run(tx, mode, retries, &ref, 1));
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	EXPECT_EQ(-EBUSY, stmk_tx_run(tx, mode, step, &ref, UINT64_MAX));
	EXPECT_EQ(0, stmk_commit(tx));
	EXPECT_EQ(0, stmk_tx_run(tx, mode, step, &ref, 0));
	EXPECT_EQ(1, counter_get(region, ref));
	stmk_close(region);
	region = NULL;
	EXPECT_EQ(-EBADF, stmk_tx_run(tx, mode, step, &ref, UINT64_MAX));
	stmk_tx_close(tx);
}

static struct stmk_tx *source;

/* Having taken a value that will never commit, it yields, and then crashes on it. */
static int goes_astray(struct stmk_tx *tx, void *arg)
{
	struct fiber *fiber = arg;
	int64_t value = counter_read(tx, fiber->inner);

	if (value > 0) {
		yield(fiber);
		raise(SIGABRT);
	}
	return step(tx, &fiber->own);
}

static int run_astray(struct fiber *fiber)
{
	return stmk_run(region, STMK_FORWARD, goes_astray, fiber);
}

TEST(each_zombie_is_abandoned_on_its_own_fiber)
{
	static char array[FIBERS * STACK_BYTES];

	stacks = array;
	region = test_region_open(NULL);
	source = test_tx_open(region);
	ASSERT_EQ(0, stmk_catch_zombies(0));
	ASSERT_EQ(0, stmk_begin(source, STMK_FORWARD));
	for (int i = 0; i < 3; i++) {
		ASSERT_EQ(0, counter_write(source, make(i, run_astray, 0)->inner, 1));
		resume(&fibers[i]);
		ASSERT_FALSE(fibers[i].done);
	}
	stmk_tx_close(source);
	for (int i = 0; i < 3; i++) {
		resume(&fibers[i]);
		EXPECT_TRUE(fibers[i].done);
		EXPECT_EQ(1, counter_get(region, fibers[i].own));
	}
	stmk_close(region);
}

TEST_HARNESS_MAIN
