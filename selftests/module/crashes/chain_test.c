// SPDX-License-Identifier: GPL-2.0
/* Chains of forwarding processes, whose members are killed and stopped. */
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stmk.h>
#include <kselftest_harness.h>

#include "test_region.h"
#include "workers.h"

#define MEMBERS	4

/* Each commit adds one to @total and one to its member's own. */
struct chain {
	struct stmk_region *region;
	stmk_ref total, own[MEMBERS];
	atomic_uint published, done;
	atomic_bool go, stop;
	int64_t seen[MEMBERS];
	unsigned int attempts[MEMBERS];
};

struct member {
	struct chain *chain;
	unsigned int id;
};

static int increment(struct stmk_tx *tx, void *arg)
{
	struct member *member = arg;
	struct chain *chain = member->chain;
	int64_t *total = stmk_modify(tx, chain->total, sizeof(*total));

	if (!total)
		return 0;
	++*total;
	stmk_publish(tx, chain->total);
	stmk_add(tx, chain->own[member->id], 0, 1);
	if (chain->attempts[member->id]++)
		return 0;
	chain->seen[member->id] = *total;
	chain->published++;
	while (!chain->go)
		usleep(1000);
	return 0;
}

/* Each takes from the one before, and holds its transaction open until @go. */
static int link_up(unsigned int id, void *arg)
{
	struct member member = { arg, id };
	int err;

	while (member.chain->published != id)
		usleep(1000);
	err = stmk_run(member.chain->region, STMK_FORWARD, increment, &member);
	member.chain->done++;
	return err;
}

static int keep_going(unsigned int id, void *arg)
{
	struct member member = { arg, id };
	int err = 0;

	while (!err && !member.chain->stop) {
		err = stmk_run(member.chain->region, STMK_FORWARD, increment, &member);
		member.chain->done++;
	}
	return err;
}

static struct chain *make_chain(void)
{
	struct chain *chain = workers_shared(sizeof(*chain));
	char name[] = "0";
	int i;

	chain->region = test_region_open(NULL);
	stmk_root(chain->region, "total", sizeof(int64_t), &chain->total);
	for (i = 0; i < MEMBERS; i++, name[0]++)
		stmk_root(chain->region, name, sizeof(int64_t), &chain->own[i]);
	return chain;
}

struct audit {
	const struct chain *chain;
	int64_t total;
};

static int add_up(struct stmk_tx *tx, void *arg)
{
	struct audit *audit = arg;
	const int64_t *value = stmk_read(tx, audit->chain->total, sizeof(*value));
	int64_t rest = value ? *value : 0;
	int i;

	audit->total = rest;
	for (i = 0; i < MEMBERS && value; i++) {
		value = stmk_read(tx, audit->chain->own[i], sizeof(*value));
		rest -= value ? *value : 0;
	}
	return rest ? -EDOM : 0;
}

static int64_t total_of(const struct chain *chain)
{
	struct audit audit = { .chain = chain };

	return stmk_run(chain->region, STMK_SNAPSHOT, add_up, &audit) ?: audit.total;
}

static void chain_loses(struct __test_metadata *_metadata, unsigned int victim, int signo)
{
	struct chain *chain = make_chain();
	struct workers *workers = workers_start(MEMBERS, link_up, chain);
	int results[MEMBERS];
	siginfo_t info;
	unsigned int i;

	while (chain->published != MEMBERS)
		usleep(1000);
	for (i = 0; i < MEMBERS; i++)
		EXPECT_EQ(i + 1, chain->seen[i]);
	EXPECT_EQ(0, total_of(chain));

	kill(workers_pid(workers, victim), signo);
	waitid(P_PID, workers_pid(workers, victim), &info, WEXITED | WSTOPPED | WNOWAIT);
	chain->go = true;
	while (chain->done != MEMBERS - 1)
		usleep(1000);
	EXPECT_EQ(MEMBERS - 1, total_of(chain));
	for (i = victim + 1; i < MEMBERS; i++)
		EXPECT_GT(chain->attempts[i], 1);

	kill(workers_pid(workers, victim), SIGCONT);
	workers_wait(workers, results);
	for (i = 0; i < MEMBERS; i++)
		EXPECT_EQ(i == victim && signo == SIGKILL ? 128 + SIGKILL : 0, results[i]);
	EXPECT_EQ(MEMBERS - (signo == SIGKILL), total_of(chain));
	stmk_close(chain->region);
}

TEST(any_member_may_be_killed)
{
	unsigned int victim;

	for (victim = 0; victim < MEMBERS; victim++)
		chain_loses(_metadata, victim, SIGKILL);
}

TEST(any_member_may_be_stopped)
{
	unsigned int victim;

	for (victim = 0; victim < MEMBERS; victim++)
		chain_loses(_metadata, victim, SIGSTOP);
}

TEST(kills_at_random_moments_lose_and_leak_nothing)
{
	struct chain *chain = make_chain();
	struct stmk_stats before, after;
	uint64_t random = test_seed();
	struct workers *workers;
	unsigned int done, i;

	ASSERT_EQ(0, stmk_gc(chain->region));
	ASSERT_EQ(0, stmk_stat(chain->region, &before, sizeof(before)));
	chain->go = true;
	workers = workers_start(MEMBERS, keep_going, chain);
	for (i = 0; i < test_scale(1000); i++) {
		for (done = chain->done; chain->done == done;)
			usleep(test_below(&random, 3000));
		workers_restart(workers, test_below(&random, MEMBERS));
		ASSERT_LE(0, total_of(chain));
	}
	chain->stop = true;
	ASSERT_EQ(0, workers_wait(workers, NULL));
	EXPECT_GE(total_of(chain), chain->done);
	ASSERT_EQ(0, stmk_gc(chain->region));
	ASSERT_EQ(0, stmk_stat(chain->region, &after, sizeof(after)));
	EXPECT_EQ(before.bytes_used, after.bytes_used);
	stmk_close(chain->region);
}

TEST_HARNESS_MAIN
