// SPDX-License-Identifier: GPL-2.0
/* Bodies that a forwarded value misleads. The source is a second handle, ended by a thread. */
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stmk.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <kselftest_harness.h>

#include "test_region.h"

#define POISON	666

struct scene {
	struct stmk_region *region;
	struct stmk_tx *source;
	stmk_ref ref;
	sem_t taken;
	bool source_commits;
	void (*misstep)(void);
	int attempts, poisoned, aborts;
};

static volatile int *unmapped;
static volatile bool forever = true;

static void fault(void)
{
	*unmapped = 1;
}

static void spin(void)
{
	while (forever)
		;
}

static __attribute__((noinline)) void recurse(void)
{
	volatile char frame[256];

	frame[0] = 0;
	if (forever)
		recurse();
	frame[1] = frame[0];
}

static void nothing(void)
{
}

static void count(void *counter)
{
	++*(int *)counter;
}

static int inner(struct stmk_tx *tx, void *arg)
{
	struct scene *scene = arg;
	const int64_t *value = stmk_read(tx, scene->ref, sizeof(*value));

	if (!value || *value != POISON)
		return 0;
	scene->poisoned++;
	sem_post(&scene->taken);
	scene->misstep();
	return -EDOM;
}

static int body(struct stmk_tx *tx, void *arg)
{
	struct scene *scene = arg;

	scene->attempts++;
	stmk_on_abort(tx, count, &scene->aborts);
	return stmk_nested(tx, inner, scene);
}

static void *end_source(void *arg)
{
	struct scene *scene = arg;

	TEMP_FAILURE_RETRY(sem_wait(&scene->taken));
	if (scene->source_commits)
		stmk_commit(scene->source);
	else
		stmk_abort(scene->source);
	return NULL;
}

/* Gives the result of a body that is forwarded the poison. */
static int play(struct scene *scene, bool source_ends)
{
	int64_t poison = POISON;
	pthread_t thread;
	int ret;

	unmapped = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	scene->region = test_region_open(NULL);
	sem_init(&scene->taken, 0, 0);
	ret = stmk_root(scene->region, "x", sizeof(poison), &scene->ref) ?:
	      stmk_tx_open(scene->region, &scene->source) ?:
	      stmk_begin(scene->source, STMK_FORWARD) ?:
	      stmk_write(scene->source, scene->ref, &poison, sizeof(poison));
	if (ret || (source_ends && pthread_create(&thread, NULL, end_source, scene)))
		abort();
	ret = stmk_run(scene->region, STMK_FORWARD, body, scene);
	if (source_ends)
		pthread_join(thread, NULL);
	stmk_tx_close(scene->source);
	stmk_close(scene->region);
	return ret;
}

TEST(its_error_does_not_reach_the_caller)
{
	struct scene scene = { .misstep = nothing };

	EXPECT_EQ(0, play(&scene, true));
	EXPECT_EQ(2, scene.attempts);
	EXPECT_EQ(1, scene.poisoned);
}

TEST(a_sound_bodys_error_does)
{
	struct scene scene = { .misstep = nothing, .source_commits = true };

	EXPECT_EQ(-EDOM, play(&scene, true));
}

FIXTURE(astray) {
	struct scene scene;
};

FIXTURE_VARIANT(astray) {
	void (*misstep)(void);
	int signo;
};

FIXTURE_VARIANT_ADD(astray, faults) { fault, SIGSEGV };
FIXTURE_VARIANT_ADD(astray, aborts) { abort, SIGABRT };
FIXTURE_VARIANT_ADD(astray, overflows) { recurse, SIGSEGV };
FIXTURE_VARIANT_ADD(astray, spins) { spin, SIGVTALRM };

FIXTURE_SETUP(astray)
{
	self->scene.misstep = variant->misstep;
	signal(variant->signo, SIG_DFL);
}

FIXTURE_TEARDOWN(astray)
{
}

TEST_F(astray, and_runs_again_when_its_source_aborts)
{
	int i;

	ASSERT_EQ(0, stmk_catch_zombies(SIGRTMIN));
	for (i = 1; i <= 2; i++) {
		EXPECT_EQ(0, play(&self->scene, true));
		EXPECT_EQ(2 * i, self->scene.attempts);
		EXPECT_EQ(i, self->scene.poisoned);
		EXPECT_EQ(i, self->scene.aborts);
	}
}

TEST_F(astray, and_runs_again_when_its_source_stalls)
{
	ASSERT_EQ(0, stmk_catch_zombies(SIGRTMIN));
	EXPECT_EQ(0, play(&self->scene, false));
	EXPECT_EQ(1, self->scene.poisoned);
}

/* A sound body that spins goes on until its own limit on CPU time. */
TEST_F(astray, for_real_when_its_source_commits)
{
	struct itimerval limit = { .it_value = { 1, 0 } };
	int status;

	if (!fork()) {
		if (variant->misstep == spin)
			setitimer(ITIMER_VIRTUAL, &limit, NULL);
		self->scene.source_commits = true;
		_exit(stmk_catch_zombies(SIGRTMIN) ?: play(&self->scene, true));
	}
	wait(&status);
	EXPECT_EQ(variant->signo, WIFSIGNALED(status) ? WTERMSIG(status) : 0);
}

static void own_handler(int signo __attribute__((unused)))
{
	_exit(42);
}

TEST(a_real_fault_goes_to_the_earlier_handler)
{
	int status;

	if (!fork()) {
		signal(SIGSEGV, own_handler);
		unmapped = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		if (!stmk_catch_zombies(0) && !stmk_catch_zombies(0))
			fault();
		_exit(0);
	}
	wait(&status);
	EXPECT_EQ(42, WIFEXITED(status) ? WEXITSTATUS(status) : 0);
}

TEST(no_handler_is_taken_unasked_or_for_a_bad_signal)
{
	struct scene scene = { .misstep = nothing };

	signal(SIGSEGV, SIG_DFL);
	ASSERT_EQ(0, play(&scene, true));
	EXPECT_EQ(-EINVAL, stmk_catch_zombies(SIGKILL));
	EXPECT_EQ(-EINVAL, stmk_catch_zombies(SIGSEGV));
	EXPECT_EQ(-EINVAL, stmk_catch_zombies(-1));
	EXPECT_EQ(SIG_DFL, signal(SIGSEGV, SIG_DFL));
	EXPECT_EQ(0, stmk_catch_zombies(SIGUSR1));
	EXPECT_EQ(-EBUSY, stmk_catch_zombies(SIGUSR2));
}

TEST_HARNESS_MAIN
