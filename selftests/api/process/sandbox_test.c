// SPDX-License-Identifier: GPL-2.0
/* Many threads under load make only the system calls that stmk(7) lists. */
#include <errno.h>
#include <ftw.h>
#include <kselftest_harness.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stmk_hash.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"

#define THREADS		40
#define LARGE_BYTES	(300 << 10)

/* The paragraphs of the manual's list, in order. */
enum { RUNNING, ALLOCATING, OPENING, POLLING, CATCHING, RECORDING };

static const struct {
	unsigned int paragraph;
	unsigned int number;
} listed[] = {
#include "listed_calls.h"
};

static const unsigned int the_tests_own[] = {
	SYS_exit, SYS_rt_sigreturn,
#ifdef __SANITIZE_ADDRESS__
	SYS_sched_yield, SYS_sigaltstack, SYS_rt_sigprocmask, SYS_gettid,
#endif
};

static struct stmk_region *region;
static stmk_ref total, large, never, hash;
static unsigned int flags, paragraphs, nr_committed, nr_started;
static unsigned long rounds;
static int unlisted = -1;
static pthread_key_t last_key;
static pthread_barrier_t confined;
static __thread bool finished;

static void on_refusal(int signo __attribute__((unused)), siginfo_t *info,
		       void *context __attribute__((unused)))
{
	if (!finished)
		pace_set(unlisted, info->si_syscall);
}

/* This runs after the library's destructor. What the C library does then is not our concern. */
static void finish(void *unused __attribute__((unused)))
{
	finished = true;
}

static struct sock_filter *allow(struct sock_filter *at, unsigned int number)
{
	*at++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1);
	*at++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
	return at;
}

/* Binds the calling thread alone. */
static void confine(void)
{
	struct sock_filter code[2 * (ARRAY_SIZE(listed) + ARRAY_SIZE(the_tests_own) + 1)] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
	}, *at = code + 1;
	struct sock_fprog program = { .filter = code };

	for (size_t i = 0; i < ARRAY_SIZE(listed); i++)
		if (paragraphs >> listed[i].paragraph & 1)
			at = allow(at, listed[i].number);
	for (size_t i = 0; i < ARRAY_SIZE(the_tests_own); i++)
		at = allow(at, the_tests_own[i]);
	*at++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP);
	program.len = at - code;
	pthread_setspecific(last_key, &finished);
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
	    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
		test_must(-errno, "seccomp");
}

static int step(struct stmk_tx *tx, void *ref)
{
	return counter_step(tx, *(stmk_ref *)ref, 1);
}

static int writes(struct stmk_tx *tx, void *arg)
{
	uint64_t key = *(uint64_t *)arg;
	stmk_ref ref;

	if (key % 32 == 0 && stmk_alloc(tx, LARGE_BYTES, &ref))
		stmk_free(tx, ref);
	if (key % 32 == 1)
		stmk_modify(tx, large, LARGE_BYTES);
	return stmk_run(region, STMK_AUTO, step, &total) ?: stmk_publish(tx, total) ?:
	       stmk_hash_put(tx, hash, &key, sizeof(key), &key, sizeof(key)) ?:
	       stmk_on_commit(tx, free, NULL);
}

static int reads(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	return counter_read(tx, total) < 0 || !stmk_read(tx, large, LARGE_BYTES);
}

static int sleeps(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	counter_read(tx, never);
	return stmk_retry(tx);
}

static int load(uint64_t id)
{
	static const unsigned int modes[] = { MODES_ALL };
	int err = 0;

	for (uint64_t key = id; key < id + rounds && !err; key++) {
		unsigned int mode = modes[key % ARRAY_SIZE(modes)];

		err = stmk_run(region, mode, mode_writes(mode) ? writes : reads, &key);
		if (!err && mode_writes(mode))
			pace_inc(nr_committed);
	}
	return err ?: stmk_gc(region);
}

static int wait_in_each_way(struct stmk_tx *tx)
{
	if (stmk_run_until(region, STMK_AUTO, sleeps, NULL, pace_now() + PACE_MS) != -ETIMEDOUT ||
	    stmk_tx_set_waits(tx, STMK_WAITS_CANCELLED) ||
	    stmk_tx_run(tx, STMK_AUTO, sleeps, NULL, UINT64_MAX) != -ECANCELED ||
	    stmk_set_waits(region, STMK_WAITS_NORMAL))
		return -EDOM;
	if (!(paragraphs >> POLLING & 1))
		return 0;
	if (stmk_begin(tx, STMK_RESTART) || counter_read(tx, never) || stmk_wait_fd(tx) < 0)
		return -EDOM;
	return stmk_begin(tx, STMK_RESTART);
}

static int use_another_region(void)
{
	struct stmk_options small = { .size = sizeof(small), .max_bytes = 1 << 20 };
	struct stmk_region *other;
	stmk_ref ref;
	int err = stmk_open(NULL, flags, &small, &other);

	if (err)
		return err;
	err = stmk_hash_open(other, "hash", &ref);
	stmk_close(other);
	return err;
}

static void *work(void *unused __attribute__((unused)))
{
	struct stmk_tx *tx = NULL;
	intptr_t err;

	confine();
	pthread_barrier_wait(&confined);
	err = load(pace_inc(nr_started) * rounds) ?: stmk_tx_open(region, &tx) ?:
	      wait_in_each_way(tx);
	stmk_tx_close(tx);
	if (!err && paragraphs >> OPENING & 1)
		err = use_another_region();
	return (void *)err;
}

static int make_objects(struct stmk_tx *tx, void *unused __attribute__((unused)))
{
	stmk_alloc(tx, LARGE_BYTES, &large);
	stmk_alloc(tx, sizeof(int64_t), &total);
	stmk_alloc(tx, sizeof(int64_t), &never);
	return stmk_hash_create(tx, &hash);
}

FIXTURE(sandbox) {
	char directory[32];
};

FIXTURE_VARIANT(sandbox) {
	unsigned int flags;
	unsigned int paragraphs;
};

MODE_VARIANT(sandbox, mapped, 0, 0);
MODE_VARIANT(sandbox, plain, STMK_O_PLAIN, 0);
MODE_VARIANT(sandbox, opening, 0, 1 << OPENING);
MODE_VARIANT(sandbox, polling, 0, 1 << POLLING);
MODE_VARIANT(sandbox, catching, 0, 1 << CATCHING);
MODE_VARIANT(sandbox, recording, 0, 1 << RECORDING);

FIXTURE_SETUP(sandbox)
{
	struct sigaction action = { .sa_sigaction = on_refusal, .sa_flags = SA_SIGINFO };

	flags = variant->flags | (test_is_local() ? STMK_O_LOCAL : 0);
	paragraphs = variant->paragraphs | 1 << RUNNING | 1 << ALLOCATING;
	rounds = 7 + test_scale(21);
	if (paragraphs >> RECORDING & 1) {
		snprintf(self->directory, sizeof(self->directory), "/tmp/stmk-sandbox-XXXXXX");
		ASSERT_NE(NULL, mkdtemp(self->directory));
		ASSERT_EQ(0, setenv("STMK_RECORD", self->directory, 1));
	}
	if (paragraphs >> CATCHING & 1)
		ASSERT_EQ(0, stmk_catch_zombies(SIGUSR1));
	region = test_region_open_as(variant->flags, NULL);
	ASSERT_EQ(0, stmk_run(region, STMK_AUTO, make_objects, NULL));
	ASSERT_EQ(0, sigaction(SIGSYS, &action, NULL));
	ASSERT_EQ(0, pthread_key_create(&last_key, finish));
	pthread_barrier_init(&confined, NULL, THREADS);
}

static int remove_entry(const char *path, const struct stat *status __attribute__((unused)),
			int type __attribute__((unused)))
{
	return type == FTW_F ? unlink(path) : 0;
}

FIXTURE_TEARDOWN(sandbox)
{
	stmk_close(region);
	if (paragraphs >> RECORDING & 1) {
		ftw(self->directory, remove_entry, 1);
		rmdir(self->directory);
	}
}

TEST_F(sandbox, the_listed_calls_are_enough)
{
	pthread_t threads[THREADS];
	void *err;

	for (int i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, work, NULL));
	for (int i = 0; i < THREADS; i++) {
		pthread_join(threads[i], &err);
		EXPECT_EQ(0, (intptr_t)err);
	}
	EXPECT_EQ(-1, unlisted);
	EXPECT_LE(THREADS, nr_committed);
	EXPECT_EQ(nr_committed, counter_get(region, total));
}

TEST_HARNESS_MAIN
