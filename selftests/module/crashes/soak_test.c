// SPDX-License-Identifier: GPL-2.0
/*
 * Members in every mode, on regions of every order, are killed and stopped at random.
 * In the second variant the regions are kept full, and half of the members are throttled.
 *
 * Each variant lasts half of STMK_SOAK_SECONDS, and as much longer as it takes to make a kill
 * for each KILL_EVERY of that time and to see every mode, remedy and hardship at work.
 * tools/vm/run watches the kernel's log.
 */
#include <errno.h>
#include <inttypes.h>
#include <sys/resource.h>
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
/* Remedies are rare in a full region, so a run there must show them all only if it is this long. */
#define LONG_RUN	(30 * SECOND)
#define ORDERS		(STMK_ORDER_NONE + 1)
#define FULL_BYTES	(2 << 20)
#define ROOT		"/sys/fs/cgroup/"
#define GROUP		ROOT "soak/"
#define FREE_GROUP	GROUP "free/"
#define CPU_GROUP	GROUP "cpu/"
#define MEMORY_GROUP	GROUP "memory/"
#define FREEZER_GROUP	GROUP "freezer/"
/* What the kernel may still charge for the dead: its caches for each CPU, and our own files. */
#define KERNEL_SLACK	(256 * getpagesize())

static const char *const names[ORDERS] = { "soak-real-time", "soak-handle", "soak-none" };
static const unsigned int modes[] = {
	MODES_ALL, STMK_AUTO | STMK_MAY_ROLLBACK | STMK_MAY_FORWARD,
};

static const char *const groups[] = { FREE_GROUP, CPU_GROUP, MEMORY_GROUP, FREEZER_GROUP };

/* The ids of the members that are throttled, in the variant that does so. */
enum { SHORT_OF_CPU, SHORT_OF_MEMORY, FROZEN, NICED, NR_THROTTLED };

/**
 * struct member - a place that one process after another takes
 * @random:    goes on from one to the next
 * @order:     the region of this round
 * @confirmed: its changes to each region that it has seen commit
 * @done:      its transactions, by mode
 * @refusals:  how often it got -ENOSPC
 * @evictions: how many parcels it then freed
 */
struct member {
	uint64_t random;
	unsigned int order;
	int64_t confirmed[ORDERS];
	uint64_t done[ARRAY_SIZE(modes)];
	uint64_t refusals;
	uint64_t evictions;
};

struct world {
	struct economy economies[ORDERS];
	struct member members[ECONOMY_MEMBERS];
	bool full;
	bool throttled;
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

/* Runs a body that counts in the member's ledger. */
static int change(struct stmk_region *region, struct member *member, stmk_body *body,
		  struct economy_turn *turn)
{
	int err;

	turn->seed = test_random(&member->random);
	err = stmk_run(region, turn->mode, body, turn);
	member->confirmed[member->order] += !err;
	return err;
}

/* Repeats a change until it fails, and returns the error. */
static int exhaust(struct stmk_region *region, struct member *member, stmk_body *body,
		   struct economy_turn *turn)
{
	int err;

	do {
		err = change(region, member, body, turn);
	} while (!err);
	return err;
}

/*
 * Answers -ENOSPC as a cache does. A stopped member may hold all that was evicted, so the shelves
 * can run empty, and even an eviction can be refused.
 */
static int make_room(struct stmk_region *region, struct member *member, struct economy_turn *turn)
{
	int err = change(region, member, economy_evict, turn);

	member->refusals++;
	member->evictions += !err;
	return err == -ENOSPC || err == -ENODATA ? 0 : err;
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
	if (!writes)
		err = stmk_run(region, turn.mode, economy_glance, &turn);
	else if (world->full && !test_below(&member->random, 16))
		err = exhaust(region, member, economy_stock, &turn);
	else
		err = change(region, member, economy_change, &turn);
	/* A transaction that only reads must never fail for lack of room. */
	if (err == -ENOSPC && writes && world->full)
		return make_room(region, member, &turn);
	member->done[which] += writable && !err;
	return err;
}

static int throttle_self(unsigned int id)
{
	if (id == SHORT_OF_CPU)
		guest_write(CPU_GROUP "cgroup.procs", "0");
	else if (id == SHORT_OF_MEMORY)
		guest_write(MEMORY_GROUP "cgroup.procs", "0");
	else if (id == FROZEN)
		guest_write(FREEZER_GROUP "cgroup.procs", "0");
	else if (id == NICED && setpriority(PRIO_PROCESS, 0, 10))
		return -errno;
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
	/* Throttled any earlier, it would seldom reach a transaction before it is killed. */
	if (!err && world->throttled)
		err = throttle_self(id);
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
	uint64_t random, kills, stops, freezes, kernel_bytes;
};

FIXTURE_VARIANT(soak) {
	unsigned int seconds;	/* unless STMK_SOAK_SECONDS is set */
	bool full;
	bool throttled;
};

FIXTURE_VARIANT_ADD(soak, roomy) { 3 };
FIXTURE_VARIANT_ADD(soak, full_and_throttled) { 1, .full = true, .throttled = true };

static int run_on(FIXTURE_DATA(soak) * self, unsigned int order, unsigned int mode, stmk_body *body)
{
	struct economy_turn turn = { &self->world->economies[order], .mode = mode };

	return stmk_run(self->regions[order], mode, body, &turn);
}

/* Between rounds, the test stocks or clears the shelves in the name of member 0. */
static int exhaust_on(FIXTURE_DATA(soak) * self, unsigned int order, stmk_body *body)
{
	struct economy_turn turn = { &self->world->economies[order], .mode = STMK_RESTART };
	struct member *member = &self->world->members[0];

	member->order = order;
	return exhaust(self->regions[order], member, body, &turn);
}

static uint64_t kernel_bytes(void)
{
	return guest_number(GROUP "memory.stat", "\nkernel ");
}

FIXTURE_SETUP(soak)
{
	self->world = workers_shared(sizeof(*self->world));
	self->world->full = variant->full;
	self->world->throttled = variant->throttled;
	self->random = test_seed();
	for (int id = 0; id < ECONOMY_MEMBERS; id++)
		self->world->members[id].random = test_random(&self->random);

	guest_write(ROOT "cgroup.subtree_control", "+memory");
	ASSERT_EQ(0, mkdir(GROUP, 0700));
	guest_write(GROUP "cgroup.subtree_control", "+memory");
	for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
		ASSERT_EQ(0, mkdir(groups[i], 0700));
	if (variant->throttled) {
		guest_write(ROOT "cgroup.subtree_control", "+cpu");
		guest_write(GROUP "cgroup.subtree_control", "+cpu");
		guest_write(CPU_GROUP "cpu.max", "1000 20000");
	}
	guest_write(FREE_GROUP "cgroup.procs", "0");
	self->kernel_bytes = kernel_bytes();

	for (unsigned int order = 0; order < ORDERS; order++) {
		struct stmk_options options = { .size = sizeof(options), .order = order };

		if (variant->full)
			options.max_bytes = FULL_BYTES;
		ASSERT_EQ(0, stmk_open(names[order], STMK_O_CREAT | STMK_O_EXCL | STMK_O_TEMPORARY,
				       &options, &self->regions[order]));
		ASSERT_EQ(0, run_on(self, order, STMK_RESTART, economy_create));
	}
}

FIXTURE_TEARDOWN_PARENT(soak)
{
	for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
		EXPECT_TRUE(pace_await(!rmdir(groups[i])));
	EXPECT_TRUE(pace_await(!rmdir(GROUP)));
}

/*
 * Freezes or thaws one member, and sets or lifts the memory limit of another. That limit comes
 * and goes because a member that stayed far above it would do nothing but sleep.
 */
static void vary_throttles(FIXTURE_DATA(soak) * self)
{
	self->freezes += guest_number(FREEZER_GROUP "cgroup.events", "frozen ") &&
			 guest_number(FREEZER_GROUP "cgroup.events", "populated ");
	guest_write(FREEZER_GROUP "cgroup.freeze", "%d", !test_below(&self->random, 3));
	guest_write(MEMORY_GROUP "memory.high", test_below(&self->random, 2) ? "64K" : "max");
}

/* A stopped member is as often killed where it stands as it is let go on. */
static void strike(FIXTURE_DATA(soak) * self, struct workers *workers)
{
	unsigned int id = test_below(&self->random, ECONOMY_MEMBERS);

	if (self->world->throttled)
		vary_throttles(self);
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

	if (world->full) {
		ASSERT_EQ(-ENOSPC, exhaust_on(self, order, economy_stock));
		ASSERT_LT(FULL_BYTES / 2, test_region_stats(self->regions[order]).bytes_data);
	}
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

/* Returns whether members have been refused, and have made room. */
static bool report_fullness(const struct world *world)
{
	uint64_t refusals = 0, evictions = 0;

	for (int id = 0; id < ECONOMY_MEMBERS; id++) {
		refusals += world->members[id].refusals;
		evictions += world->members[id].evictions;
	}
	printf("#   %" PRIu64 " refusals, %" PRIu64 " evictions\n", refusals, evictions);
	return evictions;
}

/* Returns whether every throttle has taken hold, and every throttled member has got work done. */
static bool report_throttles(FIXTURE_DATA(soak) * self)
{
	uint64_t cpu = guest_number(CPU_GROUP "cpu.stat", "nr_throttled ");
	uint64_t memory = guest_number(MEMORY_GROUP "memory.events", "high ");
	uint64_t fewest = UINT64_MAX;

	for (int id = 0; id < NR_THROTTLED; id++) {
		uint64_t done = 0;

		for (size_t which = 0; which < ARRAY_SIZE(modes); which++)
			done += self->world->members[id].done[which];
		fewest = done < fewest ? done : fewest;
	}
	printf("#   %" PRIu64 " times at cpu.max, %" PRIu64 " over memory.high, "
	       "%" PRIu64 " frozen; the slowest member made %" PRIu64 " transactions\n",
	       cpu, memory, self->freezes, fewest);
	return cpu && memory && self->freezes && fewest;
}

/* Returns whether every mode, remedy and hardship has been at work. */
static bool report(FIXTURE_DATA(soak) * self, uint64_t ns, uint64_t length)
{
	uint64_t fewest = fewest_in_a_mode(self->world);
	struct stmk_stats sum = {};
	bool covered;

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
	/* A 32-bit body restarts instead of rolling back. */
	covered = sum.reordered && sum.forwarded && (sum.rollbacks || sizeof(long) == 4);
	covered |= self->world->full && length < LONG_RUN;
	covered &= fewest > 0;
	if (self->world->full)
		covered &= report_fullness(self->world);
	if (self->world->throttled)
		covered &= report_throttles(self);
	fflush(stdout);
	return covered;
}

TEST_F_TIMEOUT(soak, ends_whole_with_every_byte_back, 7 * 24 * 3600)
{
	uint64_t length = test_setting("STMK_SOAK_SECONDS", 2 * variant->seconds) * SECOND / 2;
	uint64_t kills = length / KILL_EVERY, each = kills / ORDERS + 1, began = pace_now();
	bool covered;

	do {
		for (unsigned int order = 0; order < ORDERS; order++)
			play_round(_metadata, self, order, each < ROUND_KILLS ? each : ROUND_KILLS);
		covered = report(self, pace_now() - began, length);
		ASSERT_TRUE(covered || pace_now() - began < length + PACE_PATIENCE);
	} while (!covered || self->kills < kills || pace_now() - began < length);

	for (unsigned int order = 0; order < ORDERS; order++) {
		struct stmk_stats stats;

		ASSERT_EQ(-ENODATA, exhaust_on(self, order, economy_evict));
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
