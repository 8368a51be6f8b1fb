// SPDX-License-Identifier: GPL-2.0
/*
 * Containers outlive the library that made them. These are spelled out in version 1 of the
 * stored format, without its header, and every later library must be able to use them.
 */
#include "containers.h"

/* A 64-bit word, from its low half and its high one. */
#define HALVES(low, high)	((uint64_t)(high) << 32 | (low))
#define CONTAINER(magic)	HALVES(magic, 1)
#define OBJECT(...)		object(self->tx, (uint64_t[]){ __VA_ARGS__ }, \
				       sizeof((uint64_t[]){ __VA_ARGS__ }))
#define LONG_SIZE		129

FIXTURE(format) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref container;
	stmk_ref long_value;
};

/* A failure sticks, so the commit reports it. */
static stmk_ref object(struct stmk_tx *tx, const void *bytes, size_t size)
{
	stmk_ref ref;
	void *new = stmk_alloc(tx, size, &ref);

	if (new)
		memcpy(new, bytes, size);
	return ref;
}

static uint64_t text(const char *string)
{
	uint64_t word = 0;

	memcpy(&word, string, strlen(string));
	return word;
}

FIXTURE_SETUP(format)
{
	char value[LONG_SIZE];

	self->region = test_region_open(NULL);
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx));
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	self->long_value = object(self->tx, fill(value, sizeof(value), 1), sizeof(value));
}

FIXTURE_TEARDOWN(format)
{
	EXPECT_EQ(0, stmk_commit(self->tx));
	stmk_tx_close(self->tx);
	EXPECT_EQ(0, stmk_container_destroy(self->region, self->container));
	EXPECT_EQ(0U, test_region_objects(self->region));
	stmk_close(self->region);
}

#define HASH_NODE(magic, depth, count, size) HALVES(magic, (size) << 16 | (count) << 8 | (depth))

/* With this seed, "a" hashes to 0x1c2697ab786a6237 and "aaaaaaa" to 0x8a6d1d0e87d30e83. */
TEST_F(format, hash_map)
{
	uint64_t root[2 + 64] = { HASH_NODE(text("hdir"), 0, 64, sizeof(root)) };
	uint64_t lower[2 + 16] = { HASH_NODE(text("hdir"), 1, 16, sizeof(lower)), 0x88ULL << 56 };
	uint64_t bucket = text("hbuk");
	struct stmk_item item;

	for (uint64_t i = 0; i < 16; i++) {
		if (i == 9)
			lower[2 + i] = OBJECT(HASH_NODE(bucket, 2, 1, 56), lower[1] | i << 54,
					      0x8a6d1d0e87d30e00, HALVES(7, LONG_SIZE),
					      self->long_value, LONG_SIZE, text("aaaaaaa"));
		else
			lower[2 + i] = OBJECT(HASH_NODE(bucket, 2, 0, 16), lower[1] | i << 54);
	}
	for (uint64_t i = 0; i < 64; i++) {
		if (i == 7)
			root[2 + i] = OBJECT(HASH_NODE(bucket, 1, 1, 48), i << 58,
					     0x1c2697ab786a6200, HALVES(1, 4), text("one"),
					     text("a"));
		else if (i == 34)
			root[2 + i] = object(self->tx, lower, sizeof(lower));
		else
			root[2 + i] = OBJECT(HASH_NODE(bucket, 1, 0, 16), i << 58);
	}
	self->container = OBJECT(CONTAINER(text("hash")), object(self->tx, root, sizeof(root)),
				 0x0706050403020100, 0x0f0e0d0c0b0a0908);
	ASSERT_EQ(0, commit_and_begin(self->tx));

	ASSERT_EQ(0, stmk_hash_get(self->tx, self->container, "a", 1, &item));
	EXPECT_STREQ("one", item.value);
	ASSERT_EQ(0, stmk_hash_get(self->tx, self->container, "aaaaaaa", 7, &item));
	EXPECT_TRUE(has_value(&item, LONG_SIZE, 1));
	EXPECT_EQ(0, stmk_hash_put(self->tx, self->container, "a", 1, "a longer one", 12));
}

#define MAP_WORDS 248
#define TAG(head, key_size, value_size, word) \
	HALVES(head, (uint32_t)(word) << 24 | (value_size) << 16 | (key_size))

/* Its keys begin with "k", and its records fill the last @words. */
static stmk_ref map_node(struct stmk_tx *tx, uint64_t *node, unsigned int level, unsigned int count,
			 unsigned int words)
{
	node[0] = HALVES(text("onod"), count << 16 | 1 << 8 | level);
	node[1] = 8 * (count + words) << 16 | 8 * (MAP_WORDS - words);
	node[2] = text("k");
	return object(tx, node, 8 * MAP_WORDS);
}

TEST_F(format, ordered_map)
{
	uint64_t left[MAP_WORDS] = {
		[8] = TAG(0x61000000, 2, 4, 246), TAG(0x62636465, 6, 0, 245),
		[245] = text("kbcdef"), text("one"), text("ka"),
	};
	uint64_t right[MAP_WORDS] = {
		[8] = TAG(0x7a000000, 2, 0xff, 245),
		[245] = self->long_value, LONG_SIZE, text("kz"),
	};
	uint64_t root[MAP_WORDS] = {
		[8] = TAG(0, 0, 8, 247), TAG(0x6d000000, 2, 8, 245),
		[245] = map_node(self->tx, right, 0, 1, 3), text("km"),
		map_node(self->tx, left, 0, 2, 3),
	};
	struct stmk_item item;

	self->container = OBJECT(CONTAINER(text("omap")), map_node(self->tx, root, 1, 2, 3), 0, 0);
	ASSERT_EQ(0, commit_and_begin(self->tx));

	ASSERT_EQ(0, stmk_map_get(self->tx, self->container, "ka", 2, &item));
	EXPECT_STREQ("one", item.value);
	ASSERT_EQ(0, stmk_map_seek(self->tx, self->container, "kbcdef", 6, STMK_SEEK_GT, &item));
	EXPECT_TRUE(has_value(&item, LONG_SIZE, 1));
	EXPECT_EQ(0, stmk_map_delete(self->tx, self->container, "kbcdef", 6));
}

/* It has had 5 pops and 7 pushes, and is full. */
TEST_F(format, queue)
{
	stmk_ref last = OBJECT(text("qcel"), STMK_NULL, 7);
	stmk_ref second = OBJECT(HALVES(text("qcel"), LONG_SIZE), last, 6, self->long_value,
				 LONG_SIZE);
	stmk_ref first = OBJECT(HALVES(text("qcel"), 4), second, 5, text("one"));
	stmk_ref head = OBJECT(text("qhed"), first, 5, 0), tail = OBJECT(text("qtal"), last, 7, 5);
	struct stmk_item item;

	self->container = OBJECT(CONTAINER(text("queu")), head, tail, 2);
	ASSERT_EQ(0, commit_and_begin(self->tx));

	EXPECT_EQ(-ENOBUFS, stmk_queue_try_push(self->tx, self->container, "", 0));
	ASSERT_EQ(0, stmk_queue_try_pop(self->tx, self->container, &item));
	EXPECT_STREQ("one", item.value);
	ASSERT_EQ(0, stmk_queue_try_pop(self->tx, self->container, &item));
	EXPECT_TRUE(has_value(&item, LONG_SIZE, 1));
	EXPECT_EQ(0, stmk_queue_try_push(self->tx, self->container, "", 0));
}

TEST_HARNESS_MAIN
