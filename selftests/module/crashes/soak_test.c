// SPDX-License-Identifier: GPL-2.0
/*
 * Members in every mode, on regions of every order, are killed and stopped at random.
 * It lasts STMK_SOAK_SECONDS, and as much longer as it takes to make a kill for each
 * KILL_EVERY of that time and to see every mode and remedy at work. tools/vm/run
 * watches the kernel's log.
 */
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "economy.h"
#include "guest.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define SECOND		(1000 * PACE_MS)
#define KILL_EVERY	(100 * PACE_MS)
#define ROUND_KILLS	200
#define ORDERS		(STMK_ORDER_NONE + 1)
#define ROOT		"/sys/fs/cgroup/"
#define GROUP		ROOT "soak/"
/* What the kernel may still charge for the dead: its caches for each CPU, and our own files. */
#define KERNEL_SLACK	(256 * getpagesize())

static const char *const names[ORDERS] = { "soak-real-time", "soak-handle", "soak-none" };
static const unsigned int modes[] = {
	MODES_ALL, STMK_AUTO | STMK_MAY_ROLLBACK | STMK_MAY_FORWARD,
};

/**
 * struct member - a place that one process after another takes
 * @random:    goes on from one to the next
 * @order:     the region of this round
 * @confirmed: its changes to each region that it has seen commit
 * @done:      its transactions, by mode
 */
struct member {
	uint64_t random;
	unsigned int order;
	int64_t confirmed[ORDERS];
	uint64_t done[ARRAY_SIZE(modes)];
};

struct world {
	struct economy economies[ORDERS];
	struct member members[ECONOMY_MEMBERS];
	bool failed;
};

/* No commit is lost or made twice, though a kill may come before the last is confirmed. */
static int reconcile(struct stmk_region *region, struct world *world, unsigned int id)
{
	struct member *member = &world->members[id];
	int64_t ledger = counter_get(region, world->economies[member->order].ledgers[id]);
	int64_t *confirmed = &member->confirmed[member->order];

	if (ledger != *confirmed && ledger != *confirmed + 1)
		return -ERANGE;
	pace_set(*confirmed, ledger);
	return 0;
}

static int take_turn(struct stmk_region *region, struct world *world, unsigned int id,
		     bool writable)
{
	struct member *member = &world->members[id];
	size_t which = test_below(&member->random, ARRAY_SIZE(modes));
	struct economy_turn turn = {
		&world->economies[member->order], id, modes[which], test_random(&member->random),
	};
	bool writes = writable && mode_writes(turn.mode);
	int err;

	/* Nothing is reordered across a snapshot, so they must leave room for that. */
	if (turn.mode == STMK_SNAPSHOT && test_below(&member->random, 8))
		return 0;
	err = stmk_run(region, turn.mode, writes ? economy_change : economy_glance, &turn);
	if (err)
		return err;
	member->confirmed[member->order] += writes;
	member->done[which] += writable;
	return 0;
}

static int live(unsigned int id, void *arg)
{
	struct world *world = arg;
	struct member *member = &world->members[id];
	unsigned int flags = test_below(&member->random, 6) ? 0 : STMK_O_PLAIN;
	struct stmk_region *region;
	int err;

	if (!test_below(&member->random, 32))
		flags |= STMK_O_RDONLY;
	err = stmk_open(names[member->order], flags, NULL, &region);
	err = err ?: reconcile(region, world, id);
	while (!err) {
		err = take_turn(region, world, id, !(flags & STMK_O_RDONLY));
		if (!err && !(flags & STMK_O_RDONLY) && !test_below(&member->random, 2000))
			err = stmk_gc(region);
	}
	printf("# member %u in %s: %s\n", id, names[member->order], strerror(-err));
	pace_set(world->failed, true);
	return err;
}

FIXTURE(soak) {
	struct world *world;
	struct stmk_region *regions[ORDERS];
	uint64_t random, kills, stops, kernel_bytes;
};

static int run_on(FIXTURE_DATA(soak) * self, unsigned int order, unsigned int mode, stmk_body *body)
{
	struct economy_turn turn = { &self->world->economies[order], .mode = mode };

	return stmk_run(self->regions[order], mode, body, &turn);
}

static uint64_t kernel_bytes(void)
{
	return guest_number(GROUP "memory.stat", "\nkernel ");
}

FIXTURE_SETUP(soak)
{
	self->world = workers_shared(sizeof(*self->world));
	self->random = test_seed();
	for (int id = 0; id < ECONOMY_MEMBERS; id++)
		self->world->members[id].random = test_random(&self->random);

	guest_write(ROOT "cgroup.subtree_control", "+memory");
	ASSERT_EQ(0, mkdir(GROUP, 0700));
	guest_write(GROUP "cgroup.procs", "0");
	self->kernel_bytes = kernel_bytes();

	for (unsigned int order = 0; order < ORDERS; order++) {
		struct stmk_options options = { .size = sizeof(options), .order = order };

		ASSERT_EQ(0, stmk_open(names[order], STMK_O_CREAT | STMK_O_EXCL | STMK_O_TEMPORARY,
				       &options, &self->regions[order]));
		ASSERT_EQ(0, run_on(self, order, STMK_RESTART, economy_create));
	}
}

FIXTURE_TEARDOWN_PARENT(soak)
{
	EXPECT_TRUE(pace_await(!rmdir(GROUP)));
}

/* A stopped member is as often killed where it stands as it is let go on. */
static void strike(FIXTURE_DATA(soak) * self, struct workers *workers)
{
	unsigned int id = test_below(&self->random, ECONOMY_MEMBERS);

	pace_sleep(test_below(&self->random, KILL_EVERY / 2));
	if (!test_below(&self->random, 16)) {
		kill(workers_pid(workers, id), SIGSTOP);
		pace_sleep(test_below(&self->random, 8 * PACE_MS << test_below(&self->random, 8)));
		self->stops++;
		if (test_below(&self->random, 2)) {
			kill(workers_pid(workers, id), SIGCONT);
			return;
		}
	}
	workers_restart(workers, id);
	self->kills++;
}

/* Afterwards nothing of the dead is left, and nobody has cleaned up. */
static void play_round(struct __test_metadata *_metadata, FIXTURE_DATA(soak) * self,
		       unsigned int order, uint64_t kills)
{
	struct world *world = self->world;
	struct workers *workers;
	struct stmk_stats stats;

	for (int id = 0; id < ECONOMY_MEMBERS; id++)
		world->members[id].order = order;
	workers = workers_start(ECONOMY_MEMBERS, live, world);
	for (kills += self->kills; self->kills < kills && !pace_get(world->failed);)
		strike(self, workers);
	ASSERT_EQ(0, workers_kill(workers));
	ASSERT_FALSE(world->economies[order].broken);
	ASSERT_EQ(0, run_on(self, order, STMK_SNAPSHOT, economy_audit));
	for (int id = 0; id < ECONOMY_MEMBERS; id++)
		ASSERT_EQ(0, reconcile(self->regions[order], world, id));

	stats = test_region_settle(self->regions[order]);
	ASSERT_EQ(1, stats.handles);
	ASSERT_EQ(0, stats.old_versions);
	ASSERT_EQ(0, stats.graph_nodes);
}

static uint64_t fewest_in_a_mode(const struct world *world)
{
	uint64_t fewest = UINT64_MAX;

	for (size_t which = 0; which < ARRAY_SIZE(modes); which++) {
		uint64_t done = 0;

		for (int id = 0; id < ECONOMY_MEMBERS; id++)
			done += world->members[id].done[which];
		fewest = done < fewest ? done : fewest;
	}
	return fewest;
}

/* Returns whether every mode and remedy has been at work. */
static bool report(FIXTURE_DATA(soak) * self, uint64_t ns)
{
	uint64_t fewest = fewest_in_a_mode(self->world);
	struct stmk_stats sum = {};

	for (int order = 0; order < ORDERS; order++) {
		struct stmk_stats stats = test_region_stats(self->regions[order]);

		sum.commits += stats.commits;
		sum.aborts += stats.aborts;
		sum.reordered += stats.reordered;
		sum.rollbacks += stats.rollbacks;
		sum.forwarded += stats.forwarded;
	}
	printf("# %" PRIu64 " s: %" PRIu64 " kills, %" PRIu64 " stops, %" PRIu64 " commits, "
	       "%" PRIu64 " aborts, %" PRIu64 " reordered, %" PRIu64 " rollbacks, "
	       "%" PRIu64 " forwarded\n",
	       (uint64_t)(ns / SECOND), self->kills, self->stops, sum.commits, sum.aborts,
	       sum.reordered, sum.rollbacks, sum.forwarded);
	fflush(stdout);
	/* A 32-bit body restarts instead of rolling back. */
	return fewest && sum.reordered && sum.forwarded && (sum.rollbacks || sizeof(long) == 4);
}

TEST_F_TIMEOUT(soak, ends_whole_with_every_byte_back, 7 * 24 * 3600)
{
	uint64_t length = test_setting("STMK_SOAK_SECONDS", 3) * SECOND, began = pace_now();
	uint64_t kills = length / KILL_EVERY, each = kills / ORDERS + 1;
	bool covered;

	do {
		for (unsigned int order = 0; order < ORDERS; order++)
			play_round(_metadata, self, order, each < ROUND_KILLS ? each : ROUND_KILLS);
		covered = report(self, pace_now() - began);
		ASSERT_TRUE(covered || pace_now() - began < length + PACE_PATIENCE);
	} while (!covered || self->kills < kills || pace_now() - began < length);

	for (unsigned int order = 0; order < ORDERS; order++) {
		struct stmk_stats stats;

		ASSERT_EQ(0, run_on(self, order, STMK_RESTART, economy_destroy));
		stats = test_region_settle(self->regions[order]);
		EXPECT_EQ(0, stats.objects);
		EXPECT_EQ(0, stats.bytes_used);
		stmk_close(self->regions[order]);
	}
	EXPECT_TRUE(pace_await(kernel_bytes() <= self->kernel_bytes + KERNEL_SLACK));
	printf("# kernel memory: %" PRIu64 " bytes before, %" PRIu64 " after\n", self->kernel_bytes,
	       kernel_bytes());
}

TEST_HARNESS_MAIN
