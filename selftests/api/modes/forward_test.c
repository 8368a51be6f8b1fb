// SPDX-License-Identifier: GPL-2.0
/* STMK_FORWARD, step by step: one thread takes several handles through a schedule. */
#include <errno.h>
#include <stmk.h>
#include <kselftest_harness.h>

#include "test_region.h"

#define TXS	6
#define OBJECTS	8
#define SPARE	(OBJECTS - 1)

enum { A, B, C, D };
enum { X, Y, Z };

FIXTURE(forward) {
	struct stmk_region *region;
	struct stmk_tx *tx[TXS], *other;
	stmk_ref refs[OBJECTS];
};

#define fixture_t FIXTURE_DATA(forward)

FIXTURE_VARIANT(forward) {
	unsigned int flags;
};

FIXTURE_VARIANT_ADD(forward, mapped) { 0 };
FIXTURE_VARIANT_ADD(forward, plain) { STMK_O_PLAIN };

FIXTURE_SETUP(forward)
{
	int i;

	ASSERT_EQ(0, stmk_open(NULL, variant->flags | (test_is_local() ? STMK_O_LOCAL : 0), NULL,
			       &self->region));
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->other));
	ASSERT_EQ(0, stmk_begin(self->other, STMK_RESTART));
	for (i = 0; i < OBJECTS; i++)
		stmk_alloc(self->other, sizeof(int64_t), &self->refs[i]);
	ASSERT_EQ(0, stmk_commit(self->other));
	for (i = 0; i < TXS; i++) {
		ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx[i]));
		ASSERT_EQ(0, stmk_begin(self->tx[i], STMK_FORWARD));
	}
}

/* No offer may outlast the transactions. */
FIXTURE_TEARDOWN(forward)
{
	struct stmk_stats stats = {};
	int i;

	for (i = 0; i < TXS; i++)
		stmk_tx_close(self->tx[i]);
	stmk_begin(self->other, STMK_RESTART);
	for (i = 0; i < OBJECTS; i++)
		stmk_free(self->other, self->refs[i]);
	EXPECT_EQ(0, stmk_commit(self->other));
	stmk_tx_close(self->other);
	stmk_gc(self->region);
	stmk_stat(self->region, &stats, sizeof(stats));
	EXPECT_EQ(0, stats.bytes_used);
	stmk_close(self->region);
}

static int64_t read_on(struct stmk_tx *tx, stmk_ref ref)
{
	const int64_t *value = stmk_read(tx, ref, sizeof(*value));

	return value ? *value : stmk_error(tx);
}

static int write_on(struct stmk_tx *tx, stmk_ref ref, int64_t value)
{
	return stmk_write(tx, ref, &value, sizeof(value));
}

static int64_t seen_in(fixture_t *self, unsigned int mode, int object)
{
	int64_t value = stmk_begin(self->other, mode) ?: read_on(self->other, self->refs[object]);

	stmk_abort(self->other);
	return value;
}

#define get(t, object)		read_on(self->tx[t], self->refs[object])
#define put(t, object, value)	write_on(self->tx[t], self->refs[object], value)
#define commit(t)		stmk_commit(self->tx[t])
#define committed(object)	seen_in(self, STMK_SNAPSHOT, object)

TEST_F(forward, the_papers_two_increments_both_commit)
{
	struct stmk_stats stats;

	ASSERT_EQ(0, put(A, X, get(A, X) + 1));
	ASSERT_EQ(0, put(B, X, get(B, X) + 1));
	EXPECT_EQ(0, commit(A));
	EXPECT_EQ(0, commit(B));
	EXPECT_EQ(2, committed(X));
	ASSERT_EQ(0, stmk_stat(self->region, &stats, sizeof(stats)));
	EXPECT_EQ(1, stats.forwarded);
	EXPECT_EQ(0, stats.aborts);
}

TEST_F(forward, a_modified_copy_goes_out_when_it_is_published)
{
	int64_t *copy = stmk_modify(self->tx[A], self->refs[X], sizeof(*copy));

	*copy = 7;
	EXPECT_EQ(0, get(B, X));
	ASSERT_EQ(0, stmk_publish(self->tx[A], self->refs[X]));
	EXPECT_EQ(7, get(C, X));
	EXPECT_EQ(0, get(B, X));
	EXPECT_EQ(0, commit(B));
	EXPECT_EQ(0, commit(A));
	EXPECT_EQ(0, commit(C));
	EXPECT_EQ(-EINVAL, stmk_publish(self->tx[D], self->refs[X]));
}

TEST_F(forward, no_other_mode_sees_an_offer)
{
	ASSERT_EQ(0, put(A, X, 1));
	EXPECT_EQ(0, seen_in(self, STMK_AUTO, X));
	EXPECT_EQ(0, seen_in(self, STMK_RESTART, X));
	EXPECT_EQ(0, seen_in(self, STMK_REORDER, X));
	EXPECT_EQ(0, seen_in(self, STMK_READ_ONLY, X));
	EXPECT_EQ(0, seen_in(self, STMK_SNAPSHOT, X));
	EXPECT_EQ(1, seen_in(self, STMK_FORWARD, X));
}

TEST_F(forward, an_abort_dooms_the_whole_chain_and_nobody_else)
{
	stmk_ref ref;

	ASSERT_EQ(0, put(A, X, 1));
	ASSERT_EQ(0, put(B, Y, get(B, X) + 1));
	ASSERT_EQ(2, get(C, Y));
	ASSERT_EQ(0, put(D, X, 9));
	stmk_abort(self->tx[A]);
	if (!variant->flags)
		EXPECT_EQ(NULL, stmk_alloc(self->tx[B], 1, &ref));
	EXPECT_EQ(-EAGAIN, get(B, Z));
	EXPECT_EQ(-EAGAIN, commit(B));
	EXPECT_EQ(-EAGAIN, commit(C));
	EXPECT_EQ(0, commit(D));
	EXPECT_EQ(9, committed(X));
	EXPECT_EQ(0, committed(Y));
}

TEST_F(forward, a_changed_value_dooms_its_takers_and_a_repeated_one_does_not)
{
	ASSERT_EQ(0, put(A, X, 1));
	ASSERT_EQ(0, put(A, Y, 1));
	ASSERT_EQ(1, get(B, X));
	ASSERT_EQ(1, get(C, Y));
	ASSERT_EQ(0, put(A, X, 2));
	ASSERT_EQ(0, put(A, Y, 1));
	EXPECT_EQ(0, commit(A));
	EXPECT_EQ(-EAGAIN, commit(B));
	EXPECT_EQ(0, commit(C));
}

static int write_and_fail(struct stmk_tx *tx, void *ref)
{
	return write_on(tx, *(stmk_ref *)ref, 1) ?: 1;
}

TEST_F(forward, so_does_a_change_or_an_undoing_that_only_the_commit_shows)
{
	ASSERT_EQ(0, put(A, X, 1));
	ASSERT_EQ(1, stmk_nested(self->tx[A], write_and_fail, &self->refs[Y]));
	ASSERT_EQ(1, get(B, X));
	get(C, Y);
	ASSERT_EQ(0, stmk_add(self->tx[A], self->refs[X], 0, 1));
	EXPECT_EQ(0, commit(A));
	EXPECT_EQ(-EAGAIN, commit(B));
	EXPECT_EQ(-EAGAIN, commit(C));
	EXPECT_EQ(2, committed(X));
}

TEST_F(forward, large_values_are_forwarded_and_compared_whole)
{
	static char big[100000] = { [99999] = 1 };
	const char *taken;
	char *copy;

	ASSERT_EQ(0, stmk_write(self->tx[A], self->refs[X], big, sizeof(big)));
	ASSERT_EQ(0, stmk_write(self->tx[A], self->refs[Y], big, sizeof(big)));
	taken = stmk_read(self->tx[B], self->refs[X], sizeof(big));
	ASSERT_NE(NULL, stmk_read(self->tx[C], self->refs[Y], sizeof(big)));
	copy = stmk_modify(self->tx[A], self->refs[Y], sizeof(big));
	copy[99999] = 2;
	EXPECT_EQ(0, commit(A));
	ASSERT_EQ(0, stmk_gc(self->region));
	EXPECT_EQ(0, memcmp(taken, big, sizeof(big)));
	EXPECT_EQ(0, commit(B));
	EXPECT_EQ(-EAGAIN, commit(C));
}

TEST_F(forward, a_new_object_can_be_published_with_the_ref_to_it)
{
	stmk_ref made;
	int64_t *fresh = stmk_alloc(self->tx[A], sizeof(*fresh), &made);

	*fresh = 5;
	ASSERT_EQ(0, stmk_publish(self->tx[A], made));
	ASSERT_EQ(0, put(A, X, made));
	EXPECT_EQ(5, read_on(self->tx[B], get(B, X)));
	EXPECT_EQ(0, stmk_free(self->tx[B], made));
	EXPECT_EQ(0, commit(A));
	EXPECT_EQ(0, commit(B));
}

TEST_F(forward, a_zombies_error_does_not_reach_the_caller)
{
	ASSERT_EQ(0, put(A, X, 123456789));
	ASSERT_EQ(-ESTALE, read_on(self->tx[B], get(B, X)));
	stmk_abort(self->tx[A]);
	EXPECT_EQ(-EAGAIN, commit(B));
}

TEST_F(forward, a_cycle_costs_the_one_with_fewest_dependants)
{
	/* A closes the cycle, but C has taken from it. */
	ASSERT_EQ(0, get(A, X));
	ASSERT_EQ(0, get(B, Y));
	ASSERT_EQ(0, put(A, Z, 1));
	ASSERT_EQ(1, get(C, Z));
	ASSERT_EQ(0, put(B, X, 1));
	EXPECT_EQ(0, put(A, Y, 1));
	EXPECT_EQ(-EAGAIN, commit(B));
	EXPECT_EQ(0, commit(A));
	EXPECT_EQ(0, commit(C));
}

TEST_F(forward, other_modes_do_not_wait_and_what_they_overtake_is_not_mixed)
{
	ASSERT_EQ(0, get(B, Y));
	ASSERT_EQ(0, stmk_begin(self->other, STMK_RESTART));
	ASSERT_EQ(0, write_on(self->other, self->refs[Y], 1));
	ASSERT_EQ(0, stmk_commit(self->other));
	ASSERT_EQ(0, put(A, X, get(A, Y)));
	/* The old y and an x made from the new one never were together. */
	ASSERT_EQ(1, get(B, X));
	EXPECT_EQ(0, commit(A));
	EXPECT_EQ(-EAGAIN, commit(B));
}

TEST_F(forward, a_stalled_predecessor_is_given_up)
{
	ASSERT_EQ(0, put(A, X, 1));
	ASSERT_EQ(0, put(B, X, 2));
	EXPECT_EQ(0, commit(B));
	EXPECT_EQ(-EAGAIN, commit(A));
	EXPECT_EQ(2, committed(X));
}

TEST_F(forward, a_reader_that_was_given_up_and_commits_stays_in_the_graph)
{
	/* The other precedes A, which precedes B, which reads what the other then writes. */
	ASSERT_EQ(0, stmk_begin(self->other, STMK_REORDER));
	ASSERT_EQ(0, read_on(self->other, self->refs[X]));
	ASSERT_EQ(0, put(A, X, 1));
	ASSERT_EQ(0, commit(A));
	ASSERT_EQ(1, get(B, X));
	ASSERT_EQ(0, get(B, Y));
	ASSERT_EQ(0, get(B, Z));
	ASSERT_EQ(0, put(C, Z, 1));
	ASSERT_EQ(0, commit(C));
	ASSERT_EQ(0, commit(B));
	ASSERT_EQ(0, write_on(self->other, self->refs[Y], 1));
	EXPECT_EQ(-EAGAIN, stmk_commit(self->other));
}

TEST(a_zombie_is_not_told_that_the_region_is_full)
{
	struct stmk_options small = { .size = sizeof(small), .max_bytes = 1 << 20 };
	struct stmk_region *region = test_region_open(&small);
	struct stmk_tx *source, *zombie;
	stmk_ref size, made;

	ASSERT_EQ(0, stmk_root(region, "size", sizeof(int64_t), &size));
	ASSERT_EQ(0, stmk_tx_open(region, &source) ?: stmk_begin(source, STMK_FORWARD));
	ASSERT_EQ(0, stmk_tx_open(region, &zombie) ?: stmk_begin(zombie, STMK_FORWARD));
	ASSERT_EQ(0, write_on(source, size, 2 << 20));
	ASSERT_NE(NULL, stmk_alloc(zombie, read_on(zombie, size), &made));
	stmk_abort(source);
	EXPECT_EQ(-EAGAIN, stmk_commit(zombie));
	stmk_tx_close(zombie);
	stmk_tx_close(source);
	stmk_close(region);
}

TEST_F(forward, more_than_can_be_tracked_still_lose_no_update)
{
	struct stmk_tx *many[80];
	int commits = 0, i;

	for (i = 0; i < ARRAY_SIZE(many); i++) {
		ASSERT_EQ(0, stmk_tx_open(self->region, &many[i]));
		ASSERT_EQ(0, stmk_begin(many[i], STMK_FORWARD));
		ASSERT_EQ(0, write_on(many[i], self->refs[X], read_on(many[i], self->refs[X]) + 1));
	}
	for (i = 0; i < ARRAY_SIZE(many); i++) {
		commits += !stmk_commit(many[i]);
		stmk_tx_close(many[i]);
	}
	EXPECT_EQ(64, commits);
	EXPECT_EQ(64, committed(X));
}

/* The paper's automaton, for a schedule in which nobody has ended yet. */
struct schedule {
	unsigned int before[TXS];	/* those that must end first */
	unsigned int sources[TXS];
	unsigned int readers[OBJECTS], writers[OBJECTS];
	int64_t value[OBJECTS];
	int writer[OBJECTS];
};

static unsigned int closure(const unsigned int *edges, unsigned int set, unsigned int without)
{
	int round, t;

	set &= ~without;
	for (round = 0; round < TXS; round++)
		for (t = 0; t < TXS; t++)
			if (set >> t & 1)
				set |= edges[t] & ~without;
	return set;
}

static bool is_cyclic(const struct schedule *s, unsigned int without)
{
	int t;

	for (t = 0; t < TXS; t++)
		if (!(without >> t & 1) && closure(s->before, s->before[t], without) >> t & 1)
			return true;
	return false;
}

/* Tries every set of victims that leaves nobody with a value from one of them. */
static int fewest_victims(const struct schedule *s)
{
	int fewest = TXS;
	unsigned int set;

	for (set = 0; set < 1U << TXS; set++)
		if (__builtin_popcount(set) < fewest && !is_cyclic(s, set) &&
		    !(closure(s->sources, ~set & ((1U << TXS) - 1), 0) & set))
			fewest = __builtin_popcount(set);
	return fewest;
}

/* One access that its transaction has not made before. Gives false if a read is wrong. */
static bool step(fixture_t *self, struct schedule *s, uint64_t *random)
{
	int t = test_below(random, TXS), x = test_below(random, SPARE);
	unsigned int bit = 1U << t;
	int64_t value;

	if (s->writers[x] & bit)
		return true;
	if (s->readers[x] & bit || test_below(random, 3) == 0) {
		s->before[t] |= (s->readers[x] | s->writers[x]) & ~bit;
		s->writers[x] |= bit;
		s->writer[x] = t;
		s->value[x] = test_random(random) >> 1;
		return !put(t, x, s->value[x]) || is_cyclic(s, 0);
	}
	s->readers[x] |= bit;
	if (s->writers[x]) {
		s->before[t] |= 1U << s->writer[x];
		s->sources[t] |= 1U << s->writer[x];
	}
	value = get(t, x);
	return value == s->value[x] || is_cyclic(s, 0);
}

/* Commits in turn, so that nobody has to wait. Gives how many failed. */
static int commit_all(fixture_t *self, const struct schedule *s)
{
	unsigned int done = 0;
	int failed = 0, round, t;

	/* A read that conflicts with nothing fails in just those that are doomed. */
	for (t = 0; t < TXS; t++) {
		if (get(t, SPARE) >= 0)
			continue;
		failed += commit(t) == -EAGAIN;
		done |= 1U << t;
	}
	for (round = 0; round < TXS * TXS; round++) {
		t = round % TXS;
		if (done >> t & 1 || s->before[t] & ~done)
			continue;
		failed += commit(t) != 0;
		done |= 1U << t;
	}
	return failed;
}

TEST_F(forward, serializable_schedules_all_commit_and_cycles_cost_the_least)
{
	uint64_t random = test_seed();
	unsigned long round, cyclic = 0, rounds = test_scale(3000);
	struct schedule s;
	int steps, t, x;

	for (round = 0; round < rounds; round++) {
		s = (struct schedule){};
		for (x = 0; x < OBJECTS; x++)
			s.value[x] = committed(x);
		for (steps = 4 + test_below(&random, 24); steps && !is_cyclic(&s, 0); steps--)
			ASSERT_TRUE(step(self, &s, &random));
		cyclic += is_cyclic(&s, 0);
		ASSERT_EQ(fewest_victims(&s), commit_all(self, &s));
		for (x = 0; x < OBJECTS && !is_cyclic(&s, 0); x++)
			ASSERT_EQ(s.value[x], committed(x));
		for (t = 0; t < TXS; t++)
			ASSERT_EQ(0, stmk_begin(self->tx[t], STMK_FORWARD));
	}
	EXPECT_GT(cyclic, rounds / 10);
	EXPECT_LT(cyclic, rounds - rounds / 10);
}

TEST_HARNESS_MAIN
