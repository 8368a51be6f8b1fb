// SPDX-License-Identifier: GPL-2.0
/* What is the hash map's own: its hash, equal hashes, and cursors. */
#include "libstmk/containers/siphash.h"
#include "containers.h"

FIXTURE(hash) {
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref hash;
};

FIXTURE_SETUP(hash)
{
	self->region = test_region_open(NULL);
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx));
	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	ASSERT_EQ(0, stmk_hash_create(self->tx, &self->hash));
}

FIXTURE_TEARDOWN(hash)
{
	stmk_tx_close(self->tx);
	stmk_close(self->region);
}

/* The hash is part of the stored format. These come from OpenSSL's SipHash. */
TEST(known_hashes)
{
	static const uint64_t seed[2] = { 0x0706050403020100, 0x0f0e0d0c0b0a0908 };
	char text[63];

	memset(text, 'a', sizeof(text));
	EXPECT_EQ(0xabac0158050fc4dc, siphash13(seed, text, 0));
	EXPECT_EQ(0x1c2697ab786a6237U, siphash13(seed, text, 1));
	EXPECT_EQ(0x8a6d1d0e87d30e83, siphash13(seed, text, 7));
	EXPECT_EQ(0x8fb9bddf35c1d145, siphash13(seed, text, 8));
	EXPECT_EQ(0x3d5487a8b55724e8U, siphash13(seed, text, 15));
	EXPECT_EQ(0x2101e232c50bf753U, siphash13(seed, text, 63));
}

TEST_F(hash, each_has_its_own_seed)
{
	const struct container *one, *two;
	stmk_ref other;

	ASSERT_EQ(0, stmk_hash_create(self->tx, &other));
	one = stmk_read(self->tx, self->hash, sizeof(*one));
	two = stmk_read(self->tx, other, sizeof(*two));
	ASSERT_TRUE(one && two);
	EXPECT_NE(one->hash.seed[0], two->hash.seed[0]);
	EXPECT_NE(one->hash.seed[1], two->hash.seed[1]);
}

static uint64_t key_of(const struct stmk_item *item)
{
	uint64_t key;

	memcpy(&key, item->key, sizeof(key));
	return key;
}

TEST_F(hash, equal_hashes)
{
	static const uint64_t seed[2] = { 1, 2 };
	const uint64_t a = htole64(0x7530d9cc90c840), b = htole64(0x62872f7002859d);
	struct stmk_tx *tx = self->tx;
	stmk_ref hash = self->hash;
	struct stmk_item item;
	uint64_t cursor = 0;

	ASSERT_EQ(siphash13(seed, &a, 8) >> HASH_SERIAL_BITS,
		  siphash13(seed, &b, 8) >> HASH_SERIAL_BITS);
	ASSERT_EQ(0, seed_hash(tx, hash, seed[0], seed[1]));
	ASSERT_EQ(0, stmk_hash_insert(tx, hash, &a, 8, "a", 2));
	EXPECT_EQ(-ENOENT, stmk_hash_get(tx, hash, &b, 8, NULL));
	ASSERT_EQ(0, stmk_hash_insert(tx, hash, &b, 8, "b", 2));

	/* The second keeps its place when the first goes and comes back. */
	ASSERT_EQ(0, stmk_hash_next(tx, hash, &cursor, &item));
	EXPECT_EQ(a, key_of(&item));
	ASSERT_EQ(0, stmk_hash_delete(tx, hash, &a, 8));
	EXPECT_EQ(-EEXIST, stmk_hash_insert(tx, hash, &b, 8, "b", 2));
	ASSERT_EQ(0, stmk_hash_insert(tx, hash, &a, 8, "new", 4));
	ASSERT_EQ(0, stmk_hash_next(tx, hash, &cursor, &item));
	EXPECT_EQ(b, key_of(&item));
	EXPECT_EQ(-ENOENT, stmk_hash_next(tx, hash, &cursor, &item));

	ASSERT_EQ(0, stmk_hash_get(tx, hash, &a, 8, &item));
	EXPECT_STREQ("new", item.value);
	ASSERT_EQ(0, stmk_hash_get(tx, hash, &b, 8, &item));
	EXPECT_STREQ("b", item.value);
}

/* Keys that agree in 14 bits make one put split thrice, and one delete fold thrice. */
TEST_F(hash, similar_hashes)
{
	static const uint64_t seed[2] = { 1, 2 };
	uint64_t keys[HASH_BUCKET_MAX + 1], key = 0, empty;

	ASSERT_EQ(0, seed_hash(self->tx, self->hash, seed[0], seed[1]));
	ASSERT_EQ(0, commit_and_begin(self->tx));
	empty = test_region_objects(self->region);
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
		do
			keys[i] = key++;
		while (siphash13(seed, &keys[i], 8) >> 50 != 0x3fff);
		ASSERT_EQ(0, stmk_hash_insert(self->tx, self->hash, &keys[i], 8, NULL, 0));
	}
	ASSERT_EQ(0, commit_and_begin(self->tx));
	EXPECT_EQ(empty + 3 * 16, test_region_objects(self->region));
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		ASSERT_EQ(0, stmk_hash_delete(self->tx, self->hash, &keys[i], 8));
	ASSERT_EQ(0, commit_and_begin(self->tx));
	EXPECT_EQ(empty, test_region_objects(self->region));
}

#define STAYING	200
#define PASSING	3000

TEST_F(hash, cursor_outlasts_splits_and_folds)
{
	uint64_t cursor = 0, added = STAYING, removed = STAYING;
	unsigned int seen[STAYING] = { 0 }, steps = 0;
	struct stmk_tx *tx = self->tx;
	struct stmk_item item;
	int err;

	ASSERT_EQ(0, seed_hash(tx, self->hash, test_seed(), 0));
	for (uint64_t key = 0; key < STAYING; key++)
		ASSERT_EQ(0, stmk_hash_put(tx, self->hash, &key, 8, NULL, 0));

	while (!(err = stmk_hash_next(tx, self->hash, &cursor, &item))) {
		if (key_of(&item) < STAYING)
			seen[key_of(&item)]++;
		if (++steps % 50)
			continue;
		if (added > removed) {
			for (; removed < added; removed++)
				ASSERT_EQ(0, stmk_hash_delete(tx, self->hash, &removed, 8));
		} else {
			for (; added < removed + PASSING; added++)
				ASSERT_EQ(0, stmk_hash_put(tx, self->hash, &added, 8, NULL, 0));
		}
		ASSERT_EQ(0, commit_and_begin(tx));
	}
	EXPECT_EQ(-ENOENT, err);
	EXPECT_EQ(-ENOENT, stmk_hash_next(tx, self->hash, &cursor, NULL));
	EXPECT_EQ(-EINVAL, stmk_hash_next(tx, self->hash, NULL, NULL));
	for (int key = 0; key < STAYING; key++)
		ASSERT_EQ(1U, seen[key]);
}

TEST_HARNESS_MAIN
