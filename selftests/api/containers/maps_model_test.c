// SPDX-License-Identifier: GPL-2.0
/* Both maps against a sorted array, under random operations, aborts and nested aborts. */
#include "containers.h"

#define KEYS_MAX	4000
#define ABSENT		UINT32_MAX

struct key {
	size_t size;
	char bytes[STMK_MAP_KEY_MAX];
};

struct value {
	uint32_t size;		/* or ABSENT */
	uint32_t seed;
};

static struct key keys[KEYS_MAX];	/* sorted */
static unsigned int key_count;

struct model {
	struct value value[KEYS_MAX];
};

struct run {
	const struct map_ops *ops;
	stmk_ref map;
	uint64_t random;
	unsigned int growth;	/* of 8 changes, how many store */
	struct model now;
	struct model before;
	struct model before_nested;
};

static int compare(const void *left, const void *right)
{
	const struct key *a = left, *b = right;
	int order = memcmp(a->bytes, b->bytes, a->size < b->size ? a->size : b->size);

	return order ? order : (int)a->size - (int)b->size;
}

/* Keys from few letters, which share prefixes of every length and are often prefixes. */
static void make_keys(uint64_t *random, unsigned int count, size_t stem_max)
{
	static const char letters[] = { 0, 1, 'a', '\x7f', '\x80', '\xff' };

	/* The first stays empty. */
	for (unsigned int i = 1; i < count; i++) {
		size_t stem = stem_max * test_below(random, 8) / 7;

		memset(keys[i].bytes, letters[test_below(random, 3)], stem);
		keys[i].size = stem + test_below(random, 13);
		for (size_t at = stem; at < keys[i].size; at++)
			keys[i].bytes[at] = letters[test_below(random, sizeof(letters))];
	}
	qsort(keys, count, sizeof(*keys), compare);
	key_count = 1;
	for (unsigned int i = 1; i < count; i++) {
		if (compare(&keys[key_count - 1], &keys[i]))
			keys[key_count++] = keys[i];
	}
}

static int index_of(const struct stmk_item *item)
{
	struct key key = { .size = item->key_size }, *found;

	if (key.size > sizeof(key.bytes))
		return -1;
	memcpy(key.bytes, item->key, key.size);
	found = bsearch(&key, keys, key_count, sizeof(*keys), compare);
	return found ? found - keys : -1;
}

static bool is_item(const struct run *run, const struct stmk_item *item, int index)
{
	return index >= 0 && item->key_size == keys[index].size &&
	       !memcmp(item->key, keys[index].bytes, item->key_size) &&
	       has_value(item, run->now.value[index].size, run->now.value[index].seed);
}

/* The first present key from @index on, in @direction; or -1. */
static int nearest(const struct run *run, int index, int direction)
{
	for (; index >= 0 && index < (int)key_count; index += direction) {
		if (run->now.value[index].size != ABSENT)
			return index;
	}
	return -1;
}

static int try_get(struct stmk_tx *tx, struct run *run, int index)
{
	struct stmk_item item;
	int err = run->ops->get(tx, run->map, keys[index].bytes, keys[index].size, &item);

	if (run->now.value[index].size == ABSENT)
		return EXPECTED(err == -ENOENT);
	return EXPECTED(!err && is_item(run, &item, index));
}

static int try_delete(struct stmk_tx *tx, struct run *run, int index)
{
	int want = run->now.value[index].size == ABSENT ? -ENOENT : 0;
	int err = run->ops->delete(tx, run->map, keys[index].bytes, keys[index].size);

	run->now.value[index].size = ABSENT;
	return EXPECTED(err == want);
}

static int try_store(struct stmk_tx *tx, struct run *run, int index)
{
	struct value *old = &run->now.value[index];
	struct value new = { random_value_size(&run->random), test_random(&run->random) };
	static const char zeros[VALUE_SIZE_MAX];
	const struct key *key = &keys[index];
	bool present = old->size != ABSENT;
	char bytes[VALUE_SIZE_MAX];
	struct stmk_item item;
	void *value;
	int err;

	if (present && test_below(&run->random, 2))
		new.size = old->size;
	fill(bytes, new.size, new.seed);

	switch (test_below(&run->random, 3)) {
	case 0:
		err = run->ops->put(tx, run->map, key->bytes, key->size, bytes, new.size);
		break;
	case 1:
		err = run->ops->insert(tx, run->map, key->bytes, key->size, bytes, new.size);
		if (present)
			return EXPECTED(err == -EEXIST);
		break;
	default:
		err = run->ops->modify(tx, run->map, key->bytes, key->size, &value, new.size);
		if (present && new.size != old->size)
			return EXPECTED(err == -EINVAL);
		if (err)
			break;
		item = (struct stmk_item) { .value = value, .value_size = new.size };
		if (EXPECTED(present ? has_value(&item, old->size, old->seed) :
				       !memcmp(value, zeros, new.size)))
			return WRONG;
		memcpy(value, bytes, new.size);
	}
	*old = new;
	return EXPECTED(!err);
}

static int try_change(struct stmk_tx *tx, struct run *run, int index)
{
	if (test_below(&run->random, 8) < run->growth)
		return try_store(tx, run, index);
	return try_delete(tx, run, index);
}

/* Gives one key the value of another, straight from the map's own memory. */
static int try_copy(struct stmk_tx *tx, struct run *run, int index)
{
	int from = nearest(run, index, 1), to = nearest(run, index - 1, -1);
	struct stmk_item source, target;

	if (from < 0 || to < 0)
		return 0;
	run->now.value[to] = run->now.value[from];
	return EXPECTED(!run->ops->get(tx, run->map, keys[from].bytes, keys[from].size, &source) &&
			!run->ops->get(tx, run->map, keys[to].bytes, keys[to].size, &target) &&
			!run->ops->put(tx, run->map, target.key, target.key_size, source.value,
				       source.value_size));
}

static int try_seek(struct stmk_tx *tx, struct run *run, int index)
{
	unsigned int how = test_below(&run->random, 4);
	int direction = how == STMK_SEEK_GE || how == STMK_SEEK_GT ? 1 : -1;
	bool strict = how == STMK_SEEK_GT || how == STMK_SEEK_LT;
	struct stmk_item item;
	int err;

	if (test_below(&run->random, 8)) {
		err = stmk_map_seek(tx, run->map, keys[index].bytes, keys[index].size, how, &item);
		index = nearest(run, index + strict * direction, direction);
	} else {
		err = stmk_map_seek(tx, run->map, NULL, 0, how, &item);
		index = nearest(run, direction > 0 ? 0 : key_count - 1, direction);
	}
	return EXPECTED(index < 0 ? err == -ENOENT : !err && is_item(run, &item, index));
}

struct walk {
	struct run *run;
	int next;
	int direction;
	int low, high;
	bool meddle;
};

static int walk_expects(const struct walk *walk)
{
	int index = nearest(walk->run, walk->next, walk->direction);

	return index >= walk->low && index < walk->high ? index : -1;
}

static int visit_in_order(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	struct walk *walk = arg;
	int index = walk_expects(walk);

	if (EXPECTED(is_item(walk->run, item, index)))
		return WRONG;
	walk->next = index + walk->direction;
	/* Changes at, behind and ahead of the scan. */
	index += test_below(&walk->run->random, 7) - 3;
	if (!walk->meddle || index < 0 || index >= (int)key_count)
		return 0;
	return try_change(tx, walk->run, index);
}

static int try_range(struct stmk_tx *tx, struct run *run, int index)
{
	/* Sometimes the range is empty, or upside down. */
	int high = index + test_below(&run->random, 60) - 5;
	struct walk walk = { .run = run, .low = index, .high = key_count };
	struct stmk_range range = { keys[index].bytes, keys[index].size, NULL, 0 };
	bool reverse = test_below(&run->random, 2);
	int err;

	if (high >= 0 && high < (int)key_count) {
		walk.high = high;
		range.to = keys[high].bytes;
		range.to_size = keys[high].size;
	}
	if (index < 30) {
		walk.low = 0;
		range.from = NULL;
		range.from_size = 0;
	}
	walk.meddle = test_below(&run->random, 2);
	walk.direction = reverse ? -1 : 1;
	walk.next = reverse ? walk.high - 1 : walk.low;
	if (reverse)
		err = stmk_map_scan_reverse(tx, run->map, &range, visit_in_order, &walk);
	else
		err = stmk_map_scan(tx, run->map, &range, visit_in_order, &walk);
	return EXPECTED(!err && walk_expects(&walk) < 0);
}

static int try_some(struct stmk_tx *tx, struct run *run)
{
	int err = 0;

	for (int left = 1 + test_below(&run->random, 24); left && !err; left--) {
		unsigned int choice = test_below(&run->random, 32);
		int index = test_below(&run->random, key_count);

		if (choice < 24)
			err = try_change(tx, run, index);
		else if (choice == 24)
			err = try_copy(tx, run, index);
		else if (choice < 28 || !run->ops->ordered)
			err = try_get(tx, run, index);
		else if (choice < 31)
			err = try_seek(tx, run, index);
		else
			err = try_range(tx, run, index);
	}
	return err;
}

static void copy_model(struct model *to, const struct model *from)
{
	memcpy(to, from, key_count * sizeof(struct value));
}

static int nested_body(struct stmk_tx *tx, void *arg)
{
	struct run *run = arg;
	int err = try_some(tx, run);

	return err || test_below(&run->random, 2) ? err : UNDO;
}

/* Nobody else writes, so there is one attempt, and the body may change the model. */
static int body(struct stmk_tx *tx, void *arg)
{
	struct run *run = arg;
	int err = try_some(tx, run);

	if (!err && !test_below(&run->random, 4)) {
		copy_model(&run->before_nested, &run->now);
		err = stmk_nested(tx, nested_body, run);
		if (err == UNDO)
			copy_model(&run->now, &run->before_nested);
		if (!err || err == UNDO)
			err = try_some(tx, run);
	}
	return err || test_below(&run->random, 5) ? err : UNDO;
}

struct census {
	struct run *run;
	int last;
	bool seen[KEYS_MAX];
};

static int visit_once(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	struct census *census = arg;
	int index = index_of(item);

	(void)tx;
	if (EXPECTED(is_item(census->run, item, index) && !census->seen[index]) ||
	    EXPECTED(!census->run->ops->ordered || index > census->last))
		return WRONG;
	census->seen[index] = true;
	census->last = index;
	return 0;
}

static int compare_all(struct stmk_tx *tx, void *arg)
{
	struct census census = { .run = arg, .last = -1 };
	struct run *run = arg;
	int err = run->ops->scan(tx, run->map, visit_once, &census);

	for (unsigned int i = 0; i < key_count && !err; i++)
		err = EXPECTED(census.seen[i] == (run->now.value[i].size != ABSENT));
	return err;
}

static int visit_and_delete(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	struct run *run = arg;
	int index = index_of(item);

	if (EXPECTED(is_item(run, item, index)))
		return WRONG;
	run->now.value[index].size = ABSENT;
	return run->ops->delete(tx, run->map, item->key, item->key_size);
}

static int delete_all(struct stmk_tx *tx, void *arg)
{
	struct run *run = arg;
	int err = run->ops->scan(tx, run->map, visit_and_delete, run);

	return err ? err : EXPECTED(nearest(run, 0, 1) < 0);
}

static int create(struct stmk_tx *tx, void *arg)
{
	struct run *run = arg;

	return create_seeded(run->ops, tx, &run->map);
}

FIXTURE(model) {
	struct stmk_region *region;
};

FIXTURE_VARIANT(model) {
	const struct map_ops *ops;
	unsigned int keys;
	size_t stem_max;
};

/* It takes some 1,500 keys to split the hash map's first buckets. */
FIXTURE_VARIANT_ADD(model, hash_short_keys) { &hash_ops, KEYS_MAX, 4 };
FIXTURE_VARIANT_ADD(model, hash_long_keys) { &hash_ops, 1000, 210 };
FIXTURE_VARIANT_ADD(model, ordered_short_keys) { &ordered_ops, KEYS_MAX, 4 };
FIXTURE_VARIANT_ADD(model, ordered_middling_keys) { &ordered_ops, 1500, 70 };
/* Three or four to a node, which makes a tall tree of few keys. */
FIXTURE_VARIANT_ADD(model, ordered_long_keys) { &ordered_ops, 500, STMK_MAP_KEY_MAX - 12 };

FIXTURE_SETUP(model)
{
	self->region = test_region_open(NULL);
}

FIXTURE_TEARDOWN(model)
{
	stmk_close(self->region);
}

TEST_F(model, agrees)
{
	static const unsigned int growth[] = { 8, 4, 0, 7 };
	uint64_t objects = test_region_objects(self->region), empty;
	static struct run run;

	run.ops = variant->ops;
	run.random = test_seed();
	make_keys(&run.random, variant->keys, variant->stem_max);
	memset(&run.now, 0xff, sizeof(run.now));
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, create, &run));
	empty = test_region_objects(self->region);

	for (unsigned long phase = 0; phase < test_scale(10) + 2; phase++) {
		run.growth = growth[phase % ARRAY_SIZE(growth)];
		for (unsigned int round = 0; round < key_count / 8; round++) {
			int ret;

			copy_model(&run.before, &run.now);
			ret = stmk_run(self->region, write_mode(round), body, &run);
			if (ret == UNDO)
				copy_model(&run.now, &run.before);
			else
				ASSERT_EQ(0, ret);
		}
		ASSERT_EQ(0, stmk_run(self->region, read_mode(phase), compare_all, &run));
	}

	/* An emptied map has given back every node. */
	ASSERT_LT(empty, test_region_objects(self->region));
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, delete_all, &run));
	ASSERT_EQ(0, stmk_run(self->region, STMK_SNAPSHOT, compare_all, &run));
	EXPECT_EQ(empty, test_region_objects(self->region));
	ASSERT_EQ(0, stmk_container_destroy(self->region, run.map));
	EXPECT_EQ(objects, test_region_objects(self->region));
}

TEST_HARNESS_MAIN
