// SPDX-License-Identifier: GPL-2.0
/*
 * The containers in transactions that are overtaken, rolled back and misled, step by step:
 * the rival is a handle on the same thread.
 *
 * Each key has a phase, which a turn advances: absent, a short value, a long one, absent.
 * Turns commute, so the model needs no serial order. A turn is made in both maps, and also
 * moves an item through the queue.
 */
#include "containers.h"

#define KEYS		3000
#define PHASES		3
#define TURNS		6
#define QUEUED		20

static const size_t value_sizes[PHASES] = { 0, 24, 200 };

FIXTURE(overtaken) {
	struct stmk_region *region;
	struct stmk_tx *rival, *other;
	stmk_ref hash, map, queue;
	uint64_t random;		/* the rival's; a rollback does not restore it */
	unsigned int rivals_left;
	uint64_t plan;			/* the seed of the body's keys */
	uint64_t turns;
	unsigned char phase[KEYS];
};

struct key {
	uint64_t number;
	char padding[56];
};

/* Gives the key's phase before, or an error. */
static int advance(struct stmk_tx *tx, const struct map_ops *ops, stmk_ref map, uint64_t number)
{
	struct key key = { .number = htobe64(number) };
	char bytes[200];
	struct stmk_item item;
	int phase, err = ops->get(tx, map, &key, sizeof(key), &item);
	void *value;

	if (err == -ENOENT) {
		err = ops->modify(tx, map, &key, sizeof(key), &value, value_sizes[1]);
		if (!err)
			fill(value, value_sizes[1], number);
		return err;
	}
	if (err)
		return err;
	phase = item.value_size == value_sizes[1] ? 1 : 2;
	if (!has_value(&item, value_sizes[phase], number))
		return WRONG;
	if (phase == 2)
		return ops->delete(tx, map, item.key, item.key_size) ?: phase;
	return ops->put(tx, map, item.key, item.key_size, fill(bytes, value_sizes[2], number),
			value_sizes[2]) ?: phase;
}

/* The queue holds consecutive numbers. */
static int rotate(struct stmk_tx *tx, stmk_ref queue)
{
	uint64_t next[20] = { 0 };
	struct stmk_item item;
	int err = stmk_queue_try_pop(tx, queue, &item);

	if (err)
		return err;
	next[0] = *(const uint64_t *)item.value + QUEUED;
	return stmk_queue_try_push(tx, queue, next, next[0] % 2 ? 8 : sizeof(next));
}

static int turn_maps(struct stmk_tx *tx, struct _test_data_overtaken *self, uint64_t number)
{
	int one = advance(tx, &hash_ops, self->hash, number);
	int two = one < 0 ? one : advance(tx, &ordered_ops, self->map, number);

	return two < 0 ? two : one == two ? 0 : WRONG;
}

static void note_turn(struct _test_data_overtaken *self, uint64_t number)
{
	self->phase[number] = (self->phase[number] + 1) % PHASES;
}

/* Now and then, commits a turn of one of the body's keys, or of a neighbour. */
static int interfere(struct _test_data_overtaken *self)
{
	uint64_t plan = self->plan, number = 0;
	bool queue = test_below(&self->random, 2);
	int err;

	if (!self->rivals_left || test_below(&self->random, 4))
		return 0;
	self->rivals_left--;
	for (int i = test_below(&self->random, TURNS); i >= 0; i--)
		number = test_below(&plan, KEYS);
	number = (number + test_below(&self->random, 2)) % KEYS;

	err = stmk_begin(self->rival, STMK_RESTART) ?: turn_maps(self->rival, self, number);
	if (!err && queue)
		err = rotate(self->rival, self->queue);
	err = err ?: stmk_commit(self->rival);
	note_turn(self, number);
	self->turns += queue;
	return EXPECTED(!err);
}

struct visit {
	struct _test_data_overtaken *self;
	uint64_t after;
	int left;
};

/* Has a scan overtaken in its midst. */
static int compare_item(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	uint64_t number = be64toh(((const struct key *)item->key)->number);
	struct visit *visit = arg;
	struct stmk_item twin;
	int err = EXPECTED(number >= visit->after) ?: interfere(visit->self) ?:
		  stmk_hash_get(tx, visit->self->hash, item->key, item->key_size, &twin);

	visit->after = number + 1;
	return err ?: EXPECTED(has_value(&twin, item->value_size, number)) ?: !--visit->left;
}

static int take_turns(struct stmk_tx *tx, void *arg)
{
	struct _test_data_overtaken *self = arg;
	uint64_t plan = self->plan;
	struct visit visit = { self, 0, 4 };
	struct key from = { 0 };
	int err = 0;

	for (int i = 0; i < TURNS && !err; i++) {
		uint64_t number = test_below(&plan, KEYS);

		err = turn_maps(tx, self, number) ?: interfere(self);
		from.number = htobe64(number);
	}
	err = err ?: stmk_map_scan(tx, self->map, &(struct stmk_range){ &from, 8, NULL, 0 },
				   compare_item, &visit);
	return err < 0 ? err : rotate(tx, self->queue) ?: interfere(self);
}

static int matches(struct stmk_tx *tx, const struct map_ops *ops, stmk_ref map,
		   const unsigned char *phase)
{
	int err = 0;

	for (uint64_t i = 0; i < KEYS && !err; i++) {
		struct key key = { .number = htobe64(i) };
		struct stmk_item item;

		err = ops->get(tx, map, &key, sizeof(key), &item);
		err = EXPECTED(phase[i] ? !err && has_value(&item, value_sizes[phase[i]], i) :
					  err == -ENOENT);
	}
	return err;
}

static int compare_all(struct stmk_tx *tx, void *arg)
{
	struct _test_data_overtaken *self = arg;
	struct stmk_item item;
	uint64_t length;

	return matches(tx, &hash_ops, self->hash, self->phase) ?:
	       matches(tx, &ordered_ops, self->map, self->phase) ?:
	       stmk_queue_length(tx, self->queue, &length) ?:
	       stmk_queue_peek(tx, self->queue, &item) ?:
	       EXPECTED(length == QUEUED && *(const uint64_t *)item.value == self->turns);
}

/* Half of the keys are there: about as many as split the hash map's first buckets. */
static int create(struct stmk_tx *tx, void *arg)
{
	struct _test_data_overtaken *self = arg;
	int err = create_seeded(&hash_ops, tx, &self->hash) ?: stmk_map_create(tx, &self->map) ?:
		  stmk_queue_create(tx, QUEUED, &self->queue);

	for (uint64_t i = 0; i < QUEUED && !err; i++)
		err = stmk_queue_try_push(tx, self->queue, &i, sizeof(i));
	for (uint64_t i = 0; i < KEYS && !err; i += 2) {
		err = turn_maps(tx, self, i);
		note_turn(self, i);
	}
	return err;
}

FIXTURE_SETUP(overtaken)
{
	self->region = test_region_open(NULL);
	self->random = test_seed();
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->rival));
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->other));
	ASSERT_EQ(0, stmk_run(self->region, STMK_RESTART, create, self));
}

/* Whatever a test did, the model holds and nothing has leaked. */
FIXTURE_TEARDOWN(overtaken)
{
	stmk_tx_close(self->rival);
	stmk_tx_close(self->other);
	EXPECT_EQ(0, stmk_run(self->region, STMK_SNAPSHOT, compare_all, self));
	EXPECT_EQ(0, stmk_container_destroy(self->region, self->hash));
	EXPECT_EQ(0, stmk_container_destroy(self->region, self->map));
	EXPECT_EQ(0, stmk_container_destroy(self->region, self->queue));
	EXPECT_EQ(0U, test_region_objects(self->region));
	stmk_close(self->region);
}

static int run_rounds(struct _test_data_overtaken *self, unsigned int mode,
		      struct stmk_stats *stats)
{
	int err = 0;

	for (unsigned long round = test_scale(400); round && !err; round--) {
		self->plan = test_random(&self->random);
		self->rivals_left = 3;
		err = stmk_run(self->region, mode, take_turns, self);
		for (int i = 0; i < TURNS; i++)
			note_turn(self, test_below(&self->plan, KEYS));
		self->turns++;
	}
	return err ?: stmk_stat(self->region, stats, sizeof(*stats));
}

TEST_F(overtaken, restart)
{
	struct stmk_stats stats;

	ASSERT_EQ(0, run_rounds(self, STMK_RESTART, &stats));
	EXPECT_LT(0U, stats.aborts);
}

TEST_F(overtaken, reorder)
{
	struct stmk_stats stats;

	ASSERT_EQ(0, run_rounds(self, STMK_REORDER, &stats));
	EXPECT_LT(0U, stats.aborts);
}

TEST_F(overtaken, rollback)
{
	struct stmk_stats stats;

	ASSERT_EQ(0, run_rounds(self, STMK_ROLLBACK, &stats));
	TH_LOG("%llu rollbacks", (unsigned long long)stats.rollbacks);
	EXPECT_EQ(sizeof(void *) == 8, stats.rollbacks > 0);
}

TEST_F(overtaken, forward)
{
	struct stmk_stats stats;

	ASSERT_EQ(0, run_rounds(self, STMK_FORWARD, &stats));
	EXPECT_LT(0U, stats.aborts);
}

/*
 * Two forwarding transactions take turns with neighbouring keys, so they see each other's
 * half-made changes. Any error may come of that, but then the attempt must not commit.
 */
TEST_F(overtaken, zombies_stay_in_bounds)
{
	struct stmk_tx *tx[2] = { self->rival, self->other };
	unsigned int misled = 0, committed = 0;

	for (unsigned long round = test_scale(1000); round; round--) {
		uint64_t base = test_below(&self->random, KEYS - 3), numbers[2][3];
		bool first_aborts = test_below(&self->random, 4) == 0;
		int err[2] = { 0 };

		ASSERT_EQ(0, stmk_begin(tx[0], STMK_FORWARD) ?: stmk_begin(tx[1], STMK_FORWARD));
		for (int i = 0; i < 6; i++) {
			uint64_t number = base + test_below(&self->random, 3);

			numbers[i % 2][i / 2] = number;
			err[i % 2] = err[i % 2] ?: turn_maps(tx[i % 2], self, number);
		}
		/* One is ended before the other commits, which on one thread must not wait. */
		for (int i = 0; i < 2; i++) {
			misled += err[i] && err[i] != -EAGAIN;
			if (err[i] || (!i && (first_aborts || !err[1]))) {
				stmk_abort(tx[i]);
				continue;
			}
			if (!i)
				stmk_abort(tx[1]);
			err[i] = stmk_commit(tx[i]);
			ASSERT_TRUE(!err[i] || err[i] == -EAGAIN);
			for (int j = 0; j < 3 && !err[i]; j++)
				note_turn(self, numbers[i][j]);
			committed += !err[i];
		}
	}
	TH_LOG("%u misled, %u committed", misled, committed);
	EXPECT_LT(0U, misled);
	EXPECT_LT(0U, committed);
}

/* Under any other mode, the second of each pair would lose. */
TEST_F(overtaken, queue_forwards_both_ends)
{
	for (int round = 0; round < 2 * QUEUED; round++) {
		ASSERT_EQ(0, stmk_begin(self->rival, STMK_FORWARD));
		ASSERT_EQ(0, stmk_begin(self->other, STMK_FORWARD));
		ASSERT_EQ(0, rotate(self->rival, self->queue));
		ASSERT_EQ(0, rotate(self->other, self->queue));
		ASSERT_EQ(0, stmk_commit(self->rival));
		ASSERT_EQ(0, stmk_commit(self->other));
		self->turns += 2;
	}
}

/* The second finds the first one's key, long value and all, even where that split a bucket. */
TEST_F(overtaken, hash_map_forwards_new_items)
{
	uint64_t objects = test_region_objects(self->region), rounds = 300;
	struct stmk_item item;
	char value[200];

	for (uint64_t key = 0; key < rounds; key++) {
		ASSERT_EQ(0, stmk_begin(self->rival, STMK_FORWARD));
		ASSERT_EQ(0, stmk_begin(self->other, STMK_FORWARD));
		ASSERT_EQ(0, stmk_hash_insert(self->rival, self->hash, &key, sizeof(key),
					      fill(value, sizeof(value), key), sizeof(value)));
		ASSERT_EQ(0, stmk_hash_get(self->other, self->hash, &key, sizeof(key), &item));
		ASSERT_TRUE(has_value(&item, sizeof(value), key));
		ASSERT_EQ(0, stmk_commit(self->rival));
		ASSERT_EQ(0, stmk_commit(self->other));
	}
	EXPECT_LT(objects + rounds, test_region_objects(self->region));
}

TEST_HARNESS_MAIN
