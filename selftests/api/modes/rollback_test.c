// SPDX-License-Identifier: GPL-2.0
/*
 * STMK_ROLLBACK. A rival on a second handle commits at chosen points of the body.
 * What the body counts in *arg is not restored, so it shows what was done again.
 */
#include <errno.h>
#include <signal.h>
#include <stmk.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <kselftest_harness.h>

#include "test_region.h"
#include "workers.h"

#define OBJECTS	1000
/* A 32-bit process has no checkpoints, and restarts. */
#define RESUMES	(sizeof(long) == 8)

FIXTURE(rollback) {
	struct stmk_region *region;
	struct stmk_tx *rival;
	stmk_ref refs[OBJECTS];
	unsigned int reads[OBJECTS];
	unsigned int starts, strikes, commit_hooks, abort_hooks;
	unsigned int victim;
	stmk_ref made[2];
	int64_t sum, local, late;
	size_t ballast;
};

#define fixture_t FIXTURE_DATA(rollback)

#define run(body)	stmk_run(self->region, STMK_ROLLBACK, body, self)

FIXTURE_VARIANT(rollback) {
	unsigned int flags;
};

FIXTURE_VARIANT_ADD(rollback, mapped) { 0 };
FIXTURE_VARIANT_ADD(rollback, plain) { STMK_O_PLAIN };

static int create(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int i;

	for (i = 0; i < OBJECTS; i++)
		stmk_alloc(tx, sizeof(int64_t), &self->refs[i]);
	return 0;
}

FIXTURE_SETUP(rollback)
{
	ASSERT_EQ(0, stmk_open(NULL, variant->flags | (test_is_local() ? STMK_O_LOCAL : 0), NULL,
			       &self->region));
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->rival));
	ASSERT_EQ(0, stmk_run(self->region, STMK_RESTART, create, self));
	self->strikes = 1;
}

FIXTURE_TEARDOWN(rollback)
{
	stmk_tx_close(self->rival);
	stmk_close(self->region);
}

/* The rival adds 5 to object @i, as long as it has strikes left. */
static void strike(fixture_t *self, unsigned int i)
{
	if (!self->strikes)
		return;
	self->strikes--;
	if (stmk_begin(self->rival, STMK_RESTART) || stmk_add(self->rival, self->refs[i], 0, 5) ||
	    stmk_commit(self->rival))
		abort();
}

/* A resumed body goes on inside stmk_read(), so this counts the reads that return. */
static int64_t get(struct stmk_tx *tx, fixture_t *self, unsigned int i)
{
	const int64_t *value = stmk_read(tx, self->refs[i], sizeof(*value));

	self->reads[i] += !!value;
	return value ? *value : -1;
}

static int put(struct stmk_tx *tx, stmk_ref ref, int64_t value)
{
	return stmk_write(tx, ref, &value, sizeof(value));
}

static int64_t committed(fixture_t *self, stmk_ref ref)
{
	const int64_t *found;
	int64_t value;

	stmk_begin(self->rival, STMK_SNAPSHOT);
	found = stmk_read(self->rival, ref, sizeof(*found));
	value = found ? *found : stmk_error(self->rival);
	stmk_abort(self->rival);
	return value;
}

static unsigned int total_reads(const fixture_t *self)
{
	unsigned int total = 0, i;

	for (i = 0; i < OBJECTS; i++)
		total += self->reads[i];
	return total;
}

enum { X, Y, Z, W };

/* r1(x,0) r1(y,0) r2(x,0) r1(z,0) w2(y,5) c2 w1(x,5) */
static int papers_t1(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int64_t sum = get(tx, self, X);

	sum += get(tx, self, Y);
	sum += get(tx, self, Z);
	strike(self, Y);
	return put(tx, self->refs[X], sum);
}

TEST_F(rollback, the_papers_t1_resumes_at_its_read_of_y)
{
	struct stmk_stats stats;

	ASSERT_EQ(0, run(papers_t1));
	EXPECT_EQ(RESUMES ? 1 : 2, self->reads[X]);
	EXPECT_EQ(2, self->reads[Y]);
	EXPECT_EQ(2, self->reads[Z]);
	EXPECT_EQ(5, committed(self, self->refs[X]));
	ASSERT_EQ(0, stmk_stat(self->region, &stats, sizeof(stats)));
	EXPECT_EQ(RESUMES, stats.rollbacks);
}

static int sum_all(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	double halves = 0;
	int64_t sum = 0;
	unsigned int i;

	self->starts++;
	if (self->ballast && !stmk_alloc(tx, self->ballast, &self->made[0]))
		return 0;
	for (i = 0; i < OBJECTS; i++) {
		sum += get(tx, self, i) + 1;
		halves += 0.5;
	}
	strike(self, self->victim);
	return put(tx, self->refs[0], sum + halves);
}

TEST_F(rollback, a_conflict_at_read_900_redoes_100)
{
	self->victim = 900;
	ASSERT_EQ(0, run(sum_all));
	EXPECT_EQ(OBJECTS + 5 + OBJECTS / 2, committed(self, self->refs[0]));
	/* Plain reads are copies, of which each checkpoint has all, so they are thinned. */
	if (!variant->flags)
		EXPECT_EQ(RESUMES ? 1100 : 2000, total_reads(self));
	EXPECT_EQ(RESUMES ? 1 : 2, self->starts);
}

TEST_F(rollback, one_checkpoint_serves_many_times)
{
	self->victim = 992;
	self->strikes = 100;
	ASSERT_EQ(0, run(sum_all));
	EXPECT_EQ(101, self->reads[992]);
	EXPECT_EQ(OBJECTS + 500 + OBJECTS / 2, committed(self, self->refs[0]));
	EXPECT_EQ(RESUMES ? 1 : 101, self->starts);
}

TEST_F(rollback, past_the_budget_checkpoints_are_thinned)
{
	self->victim = 901;
	self->ballast = 256 << 10;
	ASSERT_EQ(0, run(sum_all));
	EXPECT_EQ(OBJECTS + 5 + OBJECTS / 2, committed(self, self->refs[0]));
	EXPECT_EQ(2, self->reads[900]);
	EXPECT_EQ(RESUMES ? 1 : 2, self->reads[800]);
	EXPECT_EQ(OBJECTS + 1, test_region_objects(self->region));
}

TEST_F(rollback, with_no_room_for_any_it_starts_again)
{
	self->victim = 901;
	self->ballast = 4 << 20;
	ASSERT_EQ(0, run(sum_all));
	EXPECT_EQ(OBJECTS + 5 + OBJECTS / 2, committed(self, self->refs[0]));
	EXPECT_EQ(2, self->starts);
	EXPECT_EQ(OBJECTS + 1, test_region_objects(self->region));
}

static int overtaken_between_reads(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;

	get(tx, self, X);
	self->sum = get(tx, self, Y);
	strike(self, Y);
	get(tx, self, Z);
	return put(tx, self->refs[W], 1);
}

TEST_F(rollback, it_learns_at_a_later_read)
{
	ASSERT_EQ(0, run(overtaken_between_reads));
	EXPECT_EQ(5, self->sum);
	EXPECT_EQ(2, self->reads[Y]);
	EXPECT_EQ(RESUMES && !variant->flags ? 1 : 2, self->reads[Z]);
}

static void count(void *counter)
{
	++*(unsigned int *)counter;
}

static int change_everything(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int64_t *copy = stmk_modify(tx, self->refs[X], sizeof(*copy));
	int64_t *fresh = stmk_alloc(tx, sizeof(*fresh), &self->made[0]);
	char buffer[64] = "a";
	unsigned int i;

	stmk_local(tx, &self->local, sizeof(self->local));
	stmk_on_commit(tx, count, &self->commit_hooks);
	stmk_add(tx, self->refs[W], 0, 1);
	self->local++;
	++*copy;
	++*fresh;

	if (!get(tx, self, Y)) {
		/* Only the first time round. */
		stmk_free(tx, self->refs[Z]);
		stmk_alloc(tx, 100000, &self->made[1]);
		stmk_bind(tx, "undone", self->made[1]);
		for (i = 10; i < 40; i++)
			put(tx, self->refs[i], 1);
	}
	stmk_local(tx, &self->late, sizeof(self->late));
	stmk_on_commit(tx, count, &self->commit_hooks);
	stmk_on_abort(tx, count, &self->abort_hooks);
	stmk_add(tx, self->refs[W], 0, 10);
	strcat(buffer, "b");
	self->local += 10;
	self->late += 10;
	*copy += 10;
	*fresh += 10;
	strike(self, Y);
	return strcmp(buffer, "ab") ? -EDOM : 0;
}

TEST_F(rollback, all_is_as_it_was_at_the_read)
{
	stmk_ref bound;

	ASSERT_EQ(0, run(change_everything));
	EXPECT_EQ(2, self->reads[Y]);
	EXPECT_EQ(11, committed(self, self->refs[X]));
	EXPECT_EQ(11, committed(self, self->refs[W]));
	EXPECT_EQ(11, committed(self, self->made[0]));
	EXPECT_EQ(11, self->local);
	EXPECT_EQ(10, self->late);
	EXPECT_EQ(0, committed(self, self->refs[Z]));
	EXPECT_EQ(0, committed(self, self->refs[39]));
	EXPECT_EQ(-ESTALE, committed(self, self->made[1]));
	EXPECT_EQ(2, self->commit_hooks);
	EXPECT_EQ(1, self->abort_hooks);
	EXPECT_EQ(OBJECTS + 1, test_region_objects(self->region));
	ASSERT_EQ(0, stmk_begin(self->rival, STMK_SNAPSHOT));
	ASSERT_EQ(0, stmk_lookup(self->rival, "undone", &bound));
	EXPECT_EQ(STMK_NULL, bound);
}

/* Succeeds while y is 0. */
static int inner(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int64_t *copy = stmk_modify(tx, self->refs[X], sizeof(*copy));

	*copy += 100;
	return get(tx, self, Y) ? -EDOM : 0;
}

static int outer(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;
	int64_t *copy = stmk_modify(tx, self->refs[X], sizeof(*copy));

	self->starts++;
	*copy = 1;
	self->sum = stmk_run(self->region, STMK_AUTO, inner, self);
	*copy += 10;
	strike(self, Y);
	return 0;
}

TEST_F(rollback, it_resumes_inside_a_nested_body_that_had_returned)
{
	ASSERT_EQ(0, run(outer));
	EXPECT_EQ(RESUMES ? 1 : 2, self->starts);
	EXPECT_EQ(-EDOM, self->sum);
	EXPECT_EQ(11, committed(self, self->refs[X]));
}

static int hooked_and_failing(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;

	self->starts++;
	stmk_on_abort(tx, count, &self->abort_hooks);
	get(tx, self, Y);
	return 1;
}

static int after_a_failed_body(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;

	get(tx, self, X);
	stmk_nested(tx, hooked_and_failing, self);
	strike(self, Y);
	return put(tx, self->refs[W], 1);
}

TEST_F(rollback, a_hook_that_has_run_does_not_come_back)
{
	ASSERT_EQ(0, run(after_a_failed_body));
	EXPECT_EQ(2, self->starts);
	EXPECT_EQ(2, self->abort_hooks);
}

TEST_F(rollback, the_deadline_ends_it)
{
	struct timespec now;

	self->strikes = -1;
	clock_gettime(CLOCK_MONOTONIC, &now);
	EXPECT_EQ(-ETIMEDOUT, stmk_run_until(self->region, STMK_ROLLBACK, papers_t1, self,
					     now.tv_sec * 1000000000ULL + now.tv_nsec + 20000000));
	EXPECT_EQ(0, committed(self, self->refs[X]));
}

TEST_F(rollback, a_handle_cannot_have_it)
{
	EXPECT_EQ(-EINVAL, stmk_begin(self->rival, STMK_ROLLBACK));
}

static void ignore(int signo __attribute__((unused)))
{
}

TEST_F(rollback, signals_do_not_damage_the_stack)
{
	struct itimerval often = { { 0, 1000 }, { 0, 1000 } }, never = {};
	unsigned int strikes = test_scale(2000) / (variant->flags ? 10 : 1);

	self->victim = 500;
	self->strikes = strikes;
	signal(SIGPROF, ignore);
	setitimer(ITIMER_PROF, &often, NULL);
	ASSERT_EQ(0, run(sum_all));
	setitimer(ITIMER_PROF, &never, NULL);
	EXPECT_EQ(OBJECTS + 5 * strikes + OBJECTS / 2, committed(self, self->refs[0]));
}

static __attribute__((noinline)) int descend(struct stmk_tx *tx, void *arg, size_t bytes)
{
	volatile char frame[4096];

	/* Unless its address escapes, clang keeps only the byte that is used. */
	asm volatile("" : : "r"(frame) : "memory");
	frame[0] = 0;
	return (bytes > sizeof(frame) ? descend(tx, arg, bytes - sizeof(frame)) :
					papers_t1(tx, arg)) + frame[0];
}

static int use_stack(struct stmk_tx *tx, void *arg)
{
	fixture_t *self = arg;

	return descend(tx, arg, self->ballast);
}

TEST_F(rollback, the_stack_has_its_size_and_a_guard)
{
	struct stmk_region *region;
	int status;

	self->ballast = STMK_STACK_BYTES / 8 * 7;
	ASSERT_EQ(0, run(use_stack));
	EXPECT_EQ(5, committed(self, self->refs[X]));

	if (!fork()) {
		signal(SIGSEGV, SIG_DFL);
		self->ballast = STMK_STACK_BYTES + (64 << 10);
		if (!stmk_open(NULL, STMK_O_LOCAL, NULL, &region))
			stmk_run(region, STMK_ROLLBACK, use_stack, self);
		_exit(0);
	}
	wait(&status);
	EXPECT_EQ(SIGSEGV, WIFSIGNALED(status) ? WTERMSIG(status) : 0);
}

/* Reads a stretch, in which all rise together with the first, and raises a late one. */
static int scan_and_bump(struct stmk_tx *tx, void *arg)
{
	const stmk_ref *refs = arg;
	const int64_t *value;
	int64_t sum = 0;
	int i;

	for (i = 0; i < 64; i++) {
		value = stmk_read(tx, refs[i], sizeof(*value));
		if (!value)
			return 0;
		sum += *value;
	}
	if (sum)
		return -EDOM;
	return stmk_add(tx, refs[40], 0, -1) ?: put(tx, refs[63], *value + 1);
}

static int bump_often(unsigned int id __attribute__((unused)), void *arg)
{
	fixture_t *self = arg;
	unsigned long i;
	int err = 0;

	for (i = 0; i < self->ballast && !err; i++)
		err = stmk_run(self->region, STMK_ROLLBACK, scan_and_bump, self->refs);
	return err;
}

TEST_F(rollback, parallel_workers_lose_nothing)
{
	self->ballast = test_scale(variant->flags ? 500 : 5000);
	ASSERT_EQ(0, workers_run(4, bump_often, self));
	EXPECT_EQ(4 * self->ballast, committed(self, self->refs[63]));
	EXPECT_EQ(-4 * (int64_t)self->ballast, committed(self, self->refs[40]));
}

TEST_HARNESS_MAIN
