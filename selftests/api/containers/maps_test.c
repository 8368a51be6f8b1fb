// SPDX-License-Identifier: GPL-2.0
/* What both maps promise: errors, names, few conflicts, parallel use and destruction. */
#include "containers.h"

FIXTURE(maps) {
	struct stmk_region *region;
	struct stmk_tx *tx;	/* in a transaction when a test starts */
	const struct map_ops *ops;
	stmk_ref map;
	uint64_t objects;	/* before the map was made */
};

FIXTURE_VARIANT(maps) {
	const struct map_ops *ops;
};

FIXTURE_VARIANT_ADD(maps, hash) { &hash_ops };
FIXTURE_VARIANT_ADD(maps, ordered) { &ordered_ops };

FIXTURE_SETUP(maps)
{
	self->ops = variant->ops;
	self->region = test_region_open(NULL);
	self->objects = test_region_objects(self->region);
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx));
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	ASSERT_EQ(0, create_seeded(self->ops, self->tx, &self->map));
	ASSERT_EQ(0, commit_and_begin(self->tx));
}

FIXTURE_TEARDOWN(maps)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static int put_number(struct _test_data_maps *self, struct stmk_tx *tx, uint64_t number,
		      size_t size)
{
	uint64_t key = htobe64(number);
	char value[VALUE_SIZE_MAX];

	return self->ops->put(tx, self->map, &key, sizeof(key), fill(value, size, number), size);
}

/* Puts random keys, and ends the fixture's transaction. */
static int populate(struct _test_data_maps *self, uint64_t random, unsigned int count, size_t size)
{
	int err = 0;

	for (unsigned int i = 1; i <= count && !err; i++) {
		err = put_number(self, self->tx, test_random(&random), size);
		if (!err && i % 1000 == 0)
			err = commit_and_begin(self->tx);
	}
	return err ? err : stmk_commit(self->tx);
}

static int count_item(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	(void)tx;
	(void)item;
	return ++*(int *)arg == 3 ? UNDO : 0;
}

TEST_F(maps, refusals_change_nothing)
{
	const struct map_ops *ops = self->ops, *other = ops->ordered ? &hash_ops : &ordered_ops;
	struct stmk_tx *tx = self->tx;
	stmk_ref map = self->map;
	struct stmk_item item;
	int count = 0;
	void *value;

	ASSERT_EQ(0, ops->put(tx, map, "key", 3, "value", 5));
	EXPECT_EQ(-ENOENT, ops->get(tx, map, "ke", 2, &item));
	EXPECT_EQ(-ENOENT, ops->delete(tx, map, "key", 4));
	EXPECT_EQ(-EEXIST, ops->insert(tx, map, "key", 3, "other", 5));
	EXPECT_EQ(-E2BIG, ops->put(tx, map, "key", ops->key_max + 1, "other", 5));
	EXPECT_EQ(-E2BIG, ops->put(tx, map, "key", 3, "other", STMK_VALUE_MAX + 1));
	EXPECT_EQ(-EINVAL, ops->put(tx, map, NULL, 3, "other", 5));
	EXPECT_EQ(-EINVAL, ops->put(tx, map, "key", 3, NULL, 5));
	EXPECT_EQ(-EINVAL, ops->modify(tx, map, "key", 3, &value, 4));
	EXPECT_EQ(-EINVAL, ops->modify(tx, map, "key", 3, NULL, 5));
	EXPECT_EQ(-EINVAL, ops->scan(tx, map, NULL, NULL));
	EXPECT_EQ(-EINVAL, ops->create(tx, NULL));
	EXPECT_EQ(-EINVAL, other->put(tx, map, "key", 3, "other", 5));
	EXPECT_EQ(-EINVAL, stmk_queue_try_pop(tx, map, NULL));
	EXPECT_EQ(-EINVAL, stmk_container_destroy_step(tx, map, NULL));
	if (ops->ordered) {
		struct stmk_range range = { "a", 1, "b", STMK_MAP_KEY_MAX + 1 };

		EXPECT_EQ(-EINVAL, stmk_map_seek(tx, map, "key", 3, STMK_SEEK_LT + 1, &item));
		EXPECT_EQ(-E2BIG, stmk_map_scan(tx, map, &range, count_item, &count));
	}
	ASSERT_EQ(0, commit_and_begin(tx));

	ASSERT_EQ(0, ops->scan(tx, map, count_item, &count));
	EXPECT_EQ(1, count);
	ASSERT_EQ(0, ops->get(tx, map, "key", 3, &item));
	ASSERT_EQ(5U, item.value_size);
	EXPECT_EQ(0, memcmp(item.value, "value", 5));
}

TEST_F(maps, errors_of_the_transaction_come_through)
{
	ASSERT_EQ(-ESTALE, self->ops->get(self->tx, STMK_NULL, "key", 3, NULL));
	stmk_abort(self->tx);
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_SNAPSHOT));
	EXPECT_EQ(-EROFS, self->ops->put(self->tx, self->map, "key", 3, "value", 5));
}

TEST_F(maps, empty_key_and_value)
{
	struct stmk_item item;

	ASSERT_EQ(0, self->ops->put(self->tx, self->map, NULL, 0, NULL, 0));
	ASSERT_EQ(0, self->ops->put(self->tx, self->map, NULL, 0, NULL, 0));
	ASSERT_EQ(0, self->ops->get(self->tx, self->map, "", 0, &item));
	EXPECT_EQ(0U, item.key_size + item.value_size);
	EXPECT_EQ(0, self->ops->delete(self->tx, self->map, NULL, 0));
	EXPECT_EQ(-ENOENT, self->ops->get(self->tx, self->map, "", 0, NULL));
}

TEST_F(maps, longest_key_and_value)
{
	char *bytes = workers_shared(STMK_VALUE_MAX);
	size_t key_max = self->ops->key_max;
	struct stmk_item item;

	bytes[key_max - 1] = 1;
	bytes[STMK_VALUE_MAX - 1] = 1;
	ASSERT_EQ(0, self->ops->put(self->tx, self->map, bytes, key_max, bytes, STMK_VALUE_MAX));
	ASSERT_EQ(0, commit_and_begin(self->tx));
	ASSERT_EQ(0, self->ops->get(self->tx, self->map, bytes, key_max, &item));
	ASSERT_EQ(key_max, item.key_size);
	ASSERT_EQ(STMK_VALUE_MAX, item.value_size);
	EXPECT_EQ(1, ((const char *)item.key)[key_max - 1]);
	EXPECT_EQ(1, ((const char *)item.value)[STMK_VALUE_MAX - 1]);
}

TEST_F(maps, visitor_stops_the_scan)
{
	int count = 0;

	for (int i = 0; i < 10; i++)
		ASSERT_EQ(0, put_number(self, self->tx, i, 8));
	EXPECT_EQ(UNDO, self->ops->scan(self->tx, self->map, count_item, &count));
	EXPECT_EQ(3, count);
}

TEST_F(maps, names)
{
	stmk_ref first, again;

	stmk_abort(self->tx);
	ASSERT_EQ(0, self->ops->open(self->region, "name", &first));
	ASSERT_EQ(0, self->ops->open(self->region, "name", &again));
	EXPECT_EQ(first, again);
	EXPECT_EQ(-EINVAL, stmk_queue_open(self->region, "name", 0, &again));
	EXPECT_EQ(-EINVAL, self->ops->open(self->region, NULL, &again));

	ASSERT_EQ(0, stmk_container_unlink(self->region, "name"));
	EXPECT_EQ(-ENOENT, stmk_container_unlink(self->region, "name"));
	EXPECT_EQ(-ESTALE, stmk_container_destroy(self->region, first));
	ASSERT_EQ(0, self->ops->open(self->region, "name", &again));
	EXPECT_NE(first, again);

	/* A name that outlived its container can still be removed. */
	ASSERT_EQ(0, stmk_container_destroy(self->region, again));
	EXPECT_EQ(-ESTALE, self->ops->open(self->region, "name", &again));
	EXPECT_EQ(0, stmk_container_unlink(self->region, "name"));
	EXPECT_EQ(0, self->ops->open(self->region, "name", &again));
}

/* Of @pairs overlapping transactions that put one random key each, how many lose. */
static int count_conflicts(struct _test_data_maps *self, uint64_t *random, int pairs)
{
	struct stmk_tx *first = self->tx, *second;
	int err, conflicts = 0;

	err = stmk_tx_open(self->region, &second);
	if (err)
		return err;
	for (int i = 0; i < pairs && !err; i++) {
		err = EXPECTED(!stmk_begin(first, STMK_RESTART) &&
			       !stmk_begin(second, STMK_RESTART) &&
			       !put_number(self, first, test_random(random), 8) &&
			       !put_number(self, second, test_random(random), 8) &&
			       !stmk_commit(first));
		if (!err)
			err = stmk_commit(second);
		if (err == -EAGAIN) {
			conflicts++;
			err = 0;
		}
	}
	stmk_tx_close(second);
	return err ? err : conflicts;
}

/*
 * The map doubles meanwhile, so splits count. About 1% of pairs collide; a shared size
 * would make it all of them.
 */
TEST_F(maps, writers_of_new_keys_seldom_conflict)
{
	uint64_t random = test_seed();
	int conflicts;

	ASSERT_EQ(0, populate(self, ~random, self->ops->ordered ? 10000 : 0, 8));
	conflicts = count_conflicts(self, &random, 2000);
	TH_LOG("%d of 2000 pairs conflict", conflicts);
	EXPECT_LE(0, conflicts);
	EXPECT_GT(100, conflicts);
}

TEST_F(maps, writers_of_one_key_conflict)
{
	struct stmk_tx *second;

	ASSERT_EQ(0, stmk_tx_open(self->region, &second));
	ASSERT_EQ(0, stmk_begin(second, STMK_RESTART));
	ASSERT_EQ(0, self->ops->insert(self->tx, self->map, "key", 3, "first", 5));
	ASSERT_EQ(0, self->ops->insert(second, self->map, "key", 3, "second", 6));
	EXPECT_EQ(0, stmk_commit(self->tx));
	EXPECT_EQ(-EAGAIN, stmk_commit(second));
	stmk_tx_close(second);
}

TEST_F(maps, destroy_goes_in_steps_and_leaks_nothing)
{
	struct stmk_tx *tx = self->tx;
	uint64_t full, left;
	bool done;

	ASSERT_EQ(0, populate(self, test_seed(), 7000, STRING_INLINE_MAX + 1));
	full = test_region_objects(self->region);

	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	ASSERT_EQ(0, stmk_container_destroy_step(tx, self->map, &done));
	stmk_abort(tx);
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	ASSERT_EQ(0, put_number(self, tx, 1, 8));
	stmk_abort(tx);

	/* Its destroyer goes away after one step. */
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	ASSERT_EQ(0, stmk_container_destroy_step(tx, self->map, &done));
	EXPECT_FALSE(done);
	ASSERT_EQ(0, commit_and_begin(tx));
	EXPECT_EQ(-ESTALE, put_number(self, tx, 1, 8));
	stmk_abort(tx);
	left = test_region_objects(self->region);
	EXPECT_LT(left, full);
	EXPECT_GT(left + 400, full);

	ASSERT_EQ(0, stmk_container_destroy(self->region, self->map));
	EXPECT_EQ(self->objects, test_region_objects(self->region));
}

/* Each step ends at another place in the tree. */
TEST_F(maps, destroy_leaks_nothing_at_any_size)
{
	uint64_t random = test_seed();

	for (unsigned int count = 0; count < 500 + test_scale(2500); count += 1 + count / 2) {
		ASSERT_EQ(0, populate(self, test_random(&random), count,
				      STRING_INLINE_MAX + test_below(&random, 2)));
		ASSERT_EQ(0, stmk_container_destroy(self->region, self->map));
		ASSERT_EQ(self->objects, test_region_objects(self->region));
		ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
		ASSERT_EQ(0, create_seeded(self->ops, self->tx, &self->map));
	}
}

static int put_until_full(struct _test_data_maps *self, size_t size, uint64_t *count)
{
	int err = stmk_begin(self->tx, STMK_RESTART);

	err = err ?: create_seeded(self->ops, self->tx, &self->map) ?: commit_and_begin(self->tx);
	for (*count = 0; !err; *count += !err)
		err = put_number(self, self->tx, *count, size) ?: commit_and_begin(self->tx);
	stmk_abort(self->tx);
	return EXPECTED(err == -ENOSPC && *count > 50);
}

/* A rare large bucket may find no cell for its next version, until others have gone. */
static int delete_numbers(struct _test_data_maps *self, uint64_t count)
{
	uint64_t left = count;

	for (uint64_t i = 0; left && i < 4 * count; i++) {
		/* In an order that empties no node early. */
		uint64_t key = htobe64(i * 1000003 % count);
		int err = stmk_begin(self->tx, STMK_RESTART) ?:
			  self->ops->delete(self->tx, self->map, &key, sizeof(key)) ?:
			  stmk_commit(self->tx);

		stmk_abort(self->tx);
		if (err && err != -ENOSPC && err != -ENOENT)
			return err;
		left -= !err;
	}
	return EXPECTED(!left);
}

TEST_F(maps, full_region_gives_an_error_and_can_be_emptied)
{
	static const size_t sizes[] = { 40, 500 };

	for (unsigned int i = 0; i < 12; i++) {
		struct stmk_options options = {
			.size = sizeof(options), .max_bytes = (128 << 10) << i / 4,
		};
		struct _test_data_maps small = {
			.ops = self->ops, .region = test_region_open(&options),
		};
		uint64_t count;

		ASSERT_EQ(0, stmk_tx_open(small.region, &small.tx));
		ASSERT_EQ(0, put_until_full(&small, sizes[i % 2], &count));
		EXPECT_EQ(0, i & 2 ? delete_numbers(&small, count) : 0);
		EXPECT_EQ(0, stmk_container_destroy(small.region, small.map));
		EXPECT_EQ(0U, test_region_objects(small.region));
		stmk_tx_close(small.tx);
		stmk_close(small.region);
	}
}

#define WORKERS	4
#define TOKENS	600

/* Tokens move between keys. A key with none is absent, so nodes split and merge. */
struct move {
	struct _test_data_maps *self;
	char from[200];
	char to[200];
};

static int move_token(struct stmk_tx *tx, void *arg)
{
	const struct move *move = arg;
	const struct map_ops *ops = move->self->ops;
	stmk_ref map = move->self->map;
	void *count;
	int err;

	err = ops->get(tx, map, move->from, sizeof(move->from), NULL);
	if (!err)
		err = ops->modify(tx, map, move->from, sizeof(move->from), &count, 8);
	if (!err && !--*(uint64_t *)count)
		err = ops->delete(tx, map, move->from, sizeof(move->from));
	if (!err)
		err = ops->modify(tx, map, move->to, sizeof(move->to), &count, 8);
	if (!err)
		++*(uint64_t *)count;
	return err;
}

static int add_tokens(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	(void)tx;
	*(uint64_t *)arg += *(const uint64_t *)item->value;
	return 0;
}

static int audit(struct stmk_tx *tx, void *arg)
{
	struct _test_data_maps *self = arg;
	uint64_t total = 0;
	int err = self->ops->scan(tx, self->map, add_tokens, &total);

	return err ? err : EXPECTED(total == TOKENS);
}

static int mover(unsigned int id, void *arg)
{
	struct move move = { .self = arg };
	uint64_t random = test_seed() + id;
	unsigned long moved = 0, moves = test_scale(4000);
	int err = 0;

	while (moved < moves && !err) {
		fill(move.from, sizeof(move.from), test_below(&random, TOKENS));
		fill(move.to, sizeof(move.to), test_below(&random, TOKENS));
		err = stmk_run(move.self->region, write_mode(moved), move_token, &move);
		if (err == -ENOENT)
			err = 0;
		else if (!err && ++moved % 100 == 0)
			err = stmk_run(move.self->region, read_mode(moved / 100), audit, arg);
	}
	return err;
}

TEST_F(maps, parallel_workers_lose_nothing)
{
	uint64_t one = 1;
	char key[200];

	test_seed();
	for (int i = 0; i < TOKENS; i++) {
		fill(key, sizeof(key), i);
		ASSERT_EQ(0, self->ops->put(self->tx, self->map, key, sizeof(key), &one, 8));
	}
	ASSERT_EQ(0, stmk_commit(self->tx));
	ASSERT_EQ(0, workers_run(WORKERS, mover, self));
	EXPECT_EQ(0, stmk_run(self->region, STMK_SNAPSHOT, audit, self));
	ASSERT_EQ(0, stmk_container_destroy(self->region, self->map));
	EXPECT_EQ(self->objects, test_region_objects(self->region));
}

#define GROWN 1500

static int put_own_key(struct stmk_tx *tx, void *arg)
{
	const struct move *move = arg;
	uint64_t one = 1;

	return move->self->ops->insert(tx, move->self->map, move->to, 16, &one, sizeof(one));
}

static int grower(unsigned int id, void *arg)
{
	struct move move = { .self = arg };
	stmk_ref map;
	int err;

	/* All race to create it, and must get the same one. */
	err = move.self->ops->open(move.self->region, "grown", &map);
	if (!err) {
		struct _test_data_maps own = *move.self;

		own.map = map;
		move.self = &own;
		for (int i = 0; i < GROWN && !err; i++) {
			fill(move.to, 16, id * GROWN + i);
			err = stmk_run(own.region, write_mode(i), put_own_key, &move);
		}
	}
	return err;
}

TEST_F(maps, grows_under_parallel_writers)
{
	uint64_t total = 0;
	char key[16];
	stmk_ref map;

	stmk_abort(self->tx);
	ASSERT_EQ(0, workers_run(WORKERS, grower, self));
	ASSERT_EQ(0, self->ops->open(self->region, "grown", &map));
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_SNAPSHOT));
	ASSERT_EQ(0, self->ops->scan(self->tx, map, add_tokens, &total));
	EXPECT_EQ((uint64_t)WORKERS * GROWN, total);
	for (int i = 0; i < WORKERS * GROWN; i++)
		ASSERT_EQ(0, self->ops->get(self->tx, map, fill(key, 16, i), 16, NULL));
}

TEST_HARNESS_MAIN
