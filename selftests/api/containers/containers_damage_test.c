// SPDX-License-Identifier: GPL-2.0
/*
 * Damages each kind of object at random, then uses the container hard. Damage that looks
 * like data cannot be seen; all the rest must give an error, and every call must return.
 */
#include "libstmk/containers/siphash.h"
#include "containers.h"

#define ITEMS		80	/* there at first; as many again are put later */
#define OBJECTS_MAX	512
#define STEPS_MAX	100000	/* more than the objects have bytes for items */

enum kind { CONTAINER, UPPER, LOWER, STRING, KINDS };

static const char *const kind_names[KINDS] = {
	"containers", "directories, branches or ends", "buckets, leaves or cells", "long strings",
};

struct key {
	size_t size;
	char bytes[STMK_MAP_KEY_MAX];
};

FIXTURE(damage) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	const struct map_ops *ops;	/* NULL for the queue */
	stmk_ref container;
	uint64_t random;
	struct key keys[2 * ITEMS];
	stmk_ref objects[KINDS][OBJECTS_MAX];
	unsigned int count[KINDS];
	unsigned int steps;
	unsigned int sum;
};

FIXTURE_VARIANT(damage) {
	const struct map_ops *ops;
};

FIXTURE_VARIANT_ADD(damage, hash) { &hash_ops };
FIXTURE_VARIANT_ADD(damage, ordered) { &ordered_ops };
FIXTURE_VARIANT_ADD(damage, queue) { NULL };

/* Few keys, and yet deep: the hashes begin alike, and the keys often do. */
static void make_key(struct _test_data_damage *self, struct key *key)
{
	const uint64_t seed[2] = { test_seed(), 0 };

	key->size = test_below(&self->random, 2) ? 400 : 8 + test_below(&self->random, 8);
	do
		fill(key->bytes + key->size - 8, 8, test_random(&self->random));
	while (self->ops == &hash_ops && siphash13(seed, key->bytes, key->size) >> 57);
}

static int add_item(struct _test_data_damage *self, unsigned int index)
{
	size_t size = index % 4 ? test_below(&self->random, 20) : 200;
	const struct key *key = &self->keys[index];
	static const char value[200];

	if (!self->ops)
		return stmk_queue_try_push(self->tx, self->container, value, size);
	return self->ops->put(self->tx, self->container, key->bytes, key->size, value, size);
}

static const void *note(struct _test_data_damage *self, enum kind kind, stmk_ref ref)
{
	self->objects[kind][self->count[kind]++] = ref;
	return stmk_read(self->tx, ref, 1);
}

/* Returns the end of the field. */
static const char *list_field(struct _test_data_damage *self, const void *field, size_t size)
{
	if (size <= STRING_INLINE_MAX)
		return (const char *)field + (size + 7) / 8 * 8;
	note(self, STRING, ((const struct long_string *)field)->ref);
	return (const char *)field + sizeof(struct long_string);
}

static void list_hash(struct _test_data_damage *self, stmk_ref ref)
{
	const struct hash_node *node = stmk_read(self->tx, ref, sizeof(*node));
	const void *next = node + 1;

	note(self, node->magic == HASH_BUCKET_MAGIC ? LOWER : UPPER, ref);
	for (int i = 0; i < node->count; i++) {
		const struct hash_entry *entry = next;

		if (node->magic == HASH_BUCKET_MAGIC)
			next = list_field(self, list_field(self, entry + 1, entry->value_size),
					  entry->key_size);
		else
			list_hash(self, ((const stmk_ref *)next)[i]);
	}
}

static void list_map(struct _test_data_damage *self, stmk_ref ref)
{
	const struct map_node *node = stmk_read(self->tx, ref, sizeof(*node));

	note(self, node->level ? UPPER : LOWER, ref);
	for (int i = 0; i < node->count; i++) {
		const uint64_t *field = (const uint64_t *)node + node->tag[i].offset;

		if (node->level)
			list_map(self, *field);
		else
			list_field(self, field, node->tag[i].value_size);
	}
}

static void list_objects(struct _test_data_damage *self)
{
	const struct container *container = note(self, CONTAINER, self->container);
	const struct queue_cell *cell;
	const struct queue_end *head;

	if (self->ops == &hash_ops) {
		list_hash(self, container->hash.top);
	} else if (self->ops) {
		list_map(self, container->map.top);
	} else {
		note(self, UPPER, container->queue.tail);
		head = note(self, UPPER, container->queue.head);
		for (stmk_ref ref = head->cell; ref; ref = cell->next) {
			cell = note(self, LOWER, ref);
			list_field(self, cell + 1, cell->value_size);
		}
	}
}

FIXTURE_SETUP(damage)
{
	uint64_t listed = 0;

	self->ops = variant->ops;
	self->random = test_seed();
	self->region = test_region_open(NULL);
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx));
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	ASSERT_EQ(0, self->ops ? create_seeded(self->ops, self->tx, &self->container) :
				 stmk_queue_create(self->tx, ITEMS + 10, &self->container));
	for (int i = 0; i < 2 * ITEMS; i++)
		make_key(self, &self->keys[i]);
	for (int i = 0; i < ITEMS; i++)
		ASSERT_EQ(0, add_item(self, i));
	list_objects(self);
	ASSERT_EQ(0, stmk_commit(self->tx));

	for (int kind = 0; kind < KINDS; kind++)
		listed += self->count[kind];
	ASSERT_EQ(listed, test_region_objects(self->region));
}

FIXTURE_TEARDOWN(damage)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

static stmk_ref pick(struct _test_data_damage *self, enum kind kind)
{
	return self->objects[kind][test_below(&self->random, self->count[kind])];
}

static bool is_object(struct _test_data_damage *self, uint64_t word)
{
	for (int kind = 0; kind < KINDS; kind++) {
		for (unsigned int i = 0; i < self->count[kind]; i++) {
			if (self->objects[kind][i] == word)
				return true;
		}
	}
	return false;
}

static int damage(struct _test_data_damage *self, stmk_ref ref)
{
	stmk_ref stranger = pick(self, test_below(&self->random, KINDS));
	size_t size = stmk_size(self->tx, ref), words = size / 8;
	/* Most of what can mislead lies at an object's front. */
	size_t front = (size_t)16 << test_below(&self->random, 8);
	size_t at = test_below(&self->random, front < size ? front : size);
	uint8_t *bytes = stmk_modify(self->tx, ref, size);
	uint64_t *word = (uint64_t *)bytes;

	if (!bytes)
		return stmk_error(self->tx);
	switch (test_below(&self->random, 10)) {
	case 0:
		return stmk_free(self->tx, ref);
	case 1:
		return stmk_write(self->tx, ref, bytes, at + 1);
	case 2:
		size = stmk_size(self->tx, stranger);
		return stmk_write(self->tx, ref, stmk_read(self->tx, stranger, size), size);
	case 3:
	case 4:
		/* Points a ref elsewhere: at a parent, a sibling or its own object. */
		for (size_t i = 0; i < words; i++) {
			if (!is_object(self, word[(at + i) % words]))
				continue;
			word[(at + i) % words] = test_below(&self->random, 4) ? stranger : ref;
			break;
		}
		return 0;
	case 5:
		fill(bytes + at, test_below(&self->random, size - at) + 1, self->random);
		return 0;
	case 6:
		bytes[at] = test_below(&self->random, 2) ? 0 : 0xff;
		return 0;
	default:
		bytes[at] ^= 1 << test_below(&self->random, 8);
		return 0;
	}
}

/* Looks at both ends of the item, as a user would. */
static int touch(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	const uint8_t *key = item->key, *value = item->value;
	struct _test_data_damage *self = arg;

	(void)tx;
	if (item->key_size)
		self->sum += key[0] + key[item->key_size - 1];
	if (item->value_size)
		self->sum += value[0] + value[item->value_size - 1];
	return EXPECTED(++self->steps < STEPS_MAX);
}

static int touch_and_change(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	struct _test_data_damage *self = arg;
	int err = touch(tx, item, arg);

	if (err || self->steps % 2)
		return err;
	return self->ops->put(tx, self->container, self->keys[0].bytes, self->keys[0].size, "", 0);
}

/* Walks with the calls that give one item at a time. */
static int step_through(struct _test_data_damage *self, unsigned int how)
{
	struct stmk_item item = { 0 };
	uint64_t cursor = 0;
	int err;

	do {
		if (self->ops == &hash_ops)
			err = stmk_hash_next(self->tx, self->container, &cursor, &item);
		else if (self->ops)
			err = stmk_map_seek(self->tx, self->container, item.key, item.key_size, how,
					    &item);
		else
			err = stmk_queue_try_pop(self->tx, self->container, &item);
		if (!err)
			err = touch(self->tx, &item, self);
	} while (!err);
	return err;
}

static int use_item(struct _test_data_damage *self, unsigned int use, unsigned int index)
{
	const struct key *key = &self->keys[index];
	struct stmk_item item;
	uint64_t length;
	void *value;
	int err;

	if (use == 0)
		return add_item(self, index);
	if (!self->ops)
		return stmk_queue_length(self->tx, self->container, &length);
	if (use == 1)
		return self->ops->delete(self->tx, self->container, key->bytes, key->size);
	err = self->ops->get(self->tx, self->container, key->bytes, key->size, &item);
	if (!err)
		err = touch(self->tx, &item, self);
	if (err || use == 2)
		return err;
	err = self->ops->modify(self->tx, self->container, key->bytes, key->size, &value,
				item.value_size);
	if (!err)
		fill(value, item.value_size, index);
	return err;
}

static bool is_harmless(int err)
{
	return !err || err == -ENOENT || err == -ENOBUFS;
}

/* One of the ways to use all of the container. */
static int use_all(struct _test_data_damage *self, unsigned int use)
{
	stmk_visitor *visit = test_below(&self->random, 2) ? touch : touch_and_change;
	int err = 0;

	if (use < 4) {
		for (int i = 0; i < 2 * ITEMS && is_harmless(err); i++)
			err = use_item(self, use, i);
		return err;
	}
	if (use < 6 || !self->ops)
		return step_through(self, use == 4 ? STMK_SEEK_GT : STMK_SEEK_LT);
	if (use == 6 && self->ops->ordered)
		return stmk_map_scan_reverse(self->tx, self->container, NULL, visit, self);
	return self->ops->scan(self->tx, self->container, visit, self);
}

static int use_and_destroy(struct _test_data_damage *self)
{
	bool done = false;
	int err = 0;

	self->steps = 0;
	for (int left = test_below(&self->random, 4); left && is_harmless(err); left--)
		err = use_all(self, test_below(&self->random, 8));
	while (is_harmless(err) && !done)
		err = stmk_container_destroy_step(self->tx, self->container, &done);
	return err;
}

TEST_F(damage, gives_errors)
{
	for (int kind = 0; kind < KINDS; kind++) {
		unsigned long rounds = 50 + test_scale(500), seen = 0;

		for (unsigned long round = 0; round < rounds; round++) {
			int err;

			ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
			ASSERT_EQ(0, damage(self, pick(self, kind)));
			err = use_and_destroy(self);
			stmk_abort(self->tx);
			seen += err == -EUCLEAN;
			/* The caller's own ref may be stale, or name another kind or format. */
			if (kind == CONTAINER && (err == -ESTALE || err == -EMSGSIZE ||
						  err == -EINVAL || err == -EPROTONOSUPPORT))
				continue;
			ASSERT_EQ(err ? -EUCLEAN : 0, err);
		}
		TH_LOG("%s: %lu of %lu seen", kind_names[kind], seen, rounds);
		EXPECT_LT(0U, seen);
	}
}

TEST_F(damage, none_is_seen_where_there_is_none)
{
	for (int round = 0; round < 20; round++) {
		ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
		ASSERT_EQ(0, use_and_destroy(self));
		stmk_abort(self->tx);
	}
}

TEST_F(damage, every_magic_is_checked)
{
	for (int kind = CONTAINER; kind < STRING; kind++) {
		for (int round = 0; round < 10; round++) {
			uint32_t *magic;

			ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
			magic = stmk_modify(self->tx, pick(self, kind), sizeof(*magic));
			ASSERT_NE(NULL, magic);
			*magic ^= 1;
			ASSERT_EQ(-EUCLEAN, use_and_destroy(self));
			stmk_abort(self->tx);
		}
	}
}

/* Has an item of a bucket, leaf or cell claim more bytes than are left, if it can. */
static bool stretch_value(struct _test_data_damage *self, void *object, size_t size)
{
	struct hash_node *bucket = object;
	struct queue_cell *cell = object;
	struct map_node *leaf = object;

	if (!self->ops) {
		cell->value_size = STRING_INLINE_MAX;
		return true;
	}
	if (self->ops->ordered) {
		leaf->tag[leaf->count - 1].offset = size / 8 - 1;
		leaf->tag[leaf->count - 1].value_size = 16;
		return true;
	}
	bucket->size -= 8;
	return bucket->count;
}

/* Random damage seldom does just this, and a lookup takes shortcuts that a change does not. */
TEST_F(damage, lookups_stay_inside_the_object)
{
	unsigned int tried = 0;

	for (unsigned int i = 0; i < self->count[LOWER]; i++) {
		stmk_ref ref = self->objects[LOWER][i];
		void *object;

		ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
		object = stmk_modify(self->tx, ref, 1);
		ASSERT_NE(NULL, object);
		if (stretch_value(self, object, stmk_size(self->tx, ref))) {
			self->steps = 0;
			ASSERT_EQ(-EUCLEAN, use_all(self, self->ops ? 2 : 4));
			tried++;
		}
		stmk_abort(self->tx);
	}
	EXPECT_LT(0U, tried);
}

TEST_F(damage, another_format_is_refused)
{
	struct container *container;
	bool done;

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	container = stmk_modify(self->tx, self->container, sizeof(*container));
	ASSERT_NE(NULL, container);
	container->version++;
	EXPECT_EQ(-EPROTONOSUPPORT, add_item(self, 0));
	EXPECT_EQ(-EPROTONOSUPPORT, stmk_container_destroy_step(self->tx, self->container, &done));
}

TEST_HARNESS_MAIN
