// SPDX-License-Identifier: GPL-2.0
/*
 * Idle sleepers cost the others nothing. The measure is the basic blocks that the probed
 * engine runs, beside few sleepers and beside many.
 */
#include <poll.h>
#include <sys/resource.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "counter.h"
#include "probe.h"
#include "test_region.h"

#define FEW	10
#define MANY	1000
#define ROUNDS	300
/* Enough for some periodic looks, which pass every slot. */
#define COMMITS	10000

struct crowd {
	struct stmk_region *region;
	struct stmk_tx *sleepers[MANY], *tx;
	stmk_ref own[MANY], shared, ball;
	unsigned int count;
};

static int wait_on(struct stmk_tx *tx, stmk_ref ref, stmk_ref other)
{
	test_must(stmk_begin(tx, STMK_RESTART), "stmk_begin");
	counter_read(tx, ref);
	counter_read(tx, other);
	return stmk_wait_fd(tx);
}

/* Each sleeper waits for an object of its own, and for one that all share. */
static void gather(struct crowd *crowd, unsigned int count)
{
	struct rlimit files;

	getrlimit(RLIMIT_NOFILE, &files);
	files.rlim_cur = files.rlim_max;
	test_must(setrlimit(RLIMIT_NOFILE, &files), "setrlimit");
	crowd->region = test_region_open(NULL);
	crowd->count = count;
	counters_new(crowd->region, crowd->own, count, 0);
	crowd->shared = counter_new(crowd->region, 0);
	crowd->ball = counter_new(crowd->region, 0);
	crowd->tx = test_tx_open(crowd->region);
	for (unsigned int i = 0; i < count; i++) {
		crowd->sleepers[i] = test_tx_open(crowd->region);
		test_must(wait_on(crowd->sleepers[i], crowd->own[i], crowd->shared) < 0, "waiting");
	}
}

static void disperse(struct crowd *crowd)
{
	for (unsigned int i = 0; i < crowd->count; i++)
		stmk_tx_close(crowd->sleepers[i]);
	stmk_tx_close(crowd->tx);
	stmk_close(crowd->region);
}

static int hit(struct stmk_tx *tx, void *ball)
{
	return counter_step(tx, *(stmk_ref *)ball, 1);
}

static unsigned long work_of(unsigned int count, unsigned int rounds, bool sleeps)
{
	static struct crowd crowd;
	unsigned long long work;

	gather(&crowd, count);
	work = probe_work;
	for (unsigned int i = 0; i < rounds; i++) {
		struct pollfd ready = { .events = POLLIN };

		ready.fd = sleeps ? wait_on(crowd.tx, crowd.ball, crowd.shared) : -1;
		test_must(poll(&ready, 1, 0), "it sleeps");
		test_must(stmk_run(crowd.region, STMK_RESTART, hit, &crowd.ball), "stmk_run");
		test_must(poll(&ready, 1, 0) != sleeps, "it wakes");
	}
	work = (probe_work - work) / rounds;
	test_must(!work, "the engine is probed");
	disperse(&crowd);
	return work;
}

TEST(a_sleep_costs_the_same_beside_many_sleepers)
{
	unsigned long few = work_of(FEW, ROUNDS, true), many = work_of(MANY, ROUNDS, true);

	TH_LOG("%lu blocks beside %d sleepers, %lu beside %d", few, FEW, many, MANY);
	EXPECT_LE(many, few * 3 / 2);
}

TEST(so_does_a_commit)
{
	unsigned long few = work_of(FEW, COMMITS, false), many = work_of(MANY, COMMITS, false);

	TH_LOG("%lu blocks beside %d sleepers, %lu beside %d", few, FEW, many, MANY);
	EXPECT_LE(many, few * 3 / 2);
}

TEST(sleepers_take_no_room_in_the_store)
{
	static struct crowd crowd;
	uint64_t with;

	gather(&crowd, MANY);
	with = test_region_settle(crowd.region).bytes_used;
	EXPECT_EQ(0, test_region_stats(crowd.region).graph_nodes);
	for (unsigned int i = 0; i < MANY; i++)
		ASSERT_EQ(0, stmk_begin(crowd.sleepers[i], STMK_SNAPSHOT) ?:
			     stmk_commit(crowd.sleepers[i]));
	EXPECT_EQ(with, test_region_settle(crowd.region).bytes_used);
	disperse(&crowd);
}

TEST_HARNESS_MAIN
