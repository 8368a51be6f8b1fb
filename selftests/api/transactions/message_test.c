// SPDX-License-Identifier: GPL-2.0
/* What stmk_strerror() says is true, and of use, whichever call gave the error. */
#include <errno.h>
#include <kselftest_harness.h>
#include <limits.h>
#include <signal.h>
#include <stmk_hash.h>
#include <stmk_queue.h>

#include "counter.h"
#include "test_region.h"

static bool says(int err, const char *words)
{
	return strstr(stmk_strerror(err), words);
}

static int gives(struct stmk_tx *tx __attribute__((unused)), void *value)
{
	return (intptr_t)value;
}

TEST(a_bodys_positive_value_is_no_error_of_ours)
{
	struct stmk_region *region = test_region_open(NULL);

	for (intptr_t value = 1; value < 200; value++)
		EXPECT_STREQ(stmk_strerror(INT_MAX),
			     stmk_strerror(stmk_run(region, STMK_AUTO, gives, (void *)value)));
	EXPECT_TRUE(says(INT_MAX, "a body"));
	EXPECT_TRUE(says(-1, "a body returned -1"));
	stmk_close(region);
}

/* A body may return any errno, so only a clause that starts with "if" may blame the library. */
TEST(advice_names_the_case_that_it_is_for)
{
	static const char *const ours[] = {
		"stmk", "STMK", "/dev/stm", "transaction", "object", "container", "owner",
		"the region",
	};

	for (int err = -1; err > -200; err--) {
		const char *text = stmk_strerror(err), *advice = strchrnul(text, ';');

		for (size_t i = 0; i < ARRAY_SIZE(ours); i++)
			EXPECT_EQ(NULL, memmem(text, advice - text, ours[i], strlen(ours[i])))
				TH_LOG("%s", text);
		for (; *advice; advice = strchrnul(advice + 1, ';'))
			EXPECT_EQ(0, strncmp(advice, "; if ", 5))
				TH_LOG("%s", text);
	}
}

TEST(each_source_of_an_error_is_covered)
{
	struct {
		struct stmk_options known;
		uint64_t more;
	} options = { { .size = sizeof(options) }, 1 };
	struct stmk_region *region = test_region_open(NULL), *none;
	struct stmk_tx *tx = test_tx_open(region);
	stmk_ref hash, queue, ref = counter_new(region, 0);
	int err;

	EXPECT_TRUE(says(stmk_open(NULL, STMK_O_LOCAL, &options.known, &none), "options"));
	EXPECT_TRUE(says(stmk_container_unlink(region, "missing"), "unlinking by name"));
	ASSERT_EQ(0, stmk_catch_zombies(SIGUSR1));
	EXPECT_TRUE(says(stmk_catch_zombies(SIGUSR2), "timer signal"));

	ASSERT_EQ(0, stmk_hash_open(region, "hash", &hash));
	ASSERT_EQ(0, stmk_queue_open(region, "queue", 1, &queue));
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	EXPECT_TRUE(says(stmk_begin(tx, STMK_RESTART), "end its transaction"));
	EXPECT_TRUE(says(stmk_hash_get(tx, hash, "k", 1, NULL), "no such key"));
	ASSERT_EQ(0, stmk_hash_insert(tx, hash, "k", 1, "v", 1));
	err = stmk_hash_insert(tx, hash, "k", 1, "v", 1);
	EXPECT_TRUE(says(err, "key") && !says(err, "region") && !says(err, "remove"));
	EXPECT_TRUE(says(stmk_hash_put(tx, hash, "k", 1, "v", STMK_VALUE_MAX + 1), "a value"));
	EXPECT_TRUE(says(stmk_queue_try_pop(tx, queue, NULL), "a queue"));
	ASSERT_EQ(0, stmk_queue_try_push(tx, queue, "v", 1));
	EXPECT_TRUE(says(stmk_queue_try_push(tx, queue, "v", 1), "a queue or a buffer is full"));
	EXPECT_TRUE(says(stmk_add(tx, ref, 8, 1), "offset"));
	stmk_abort(tx);

	ASSERT_EQ(0, stmk_container_destroy(region, hash));
	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	EXPECT_TRUE(says(stmk_hash_get(tx, hash, "k", 1, NULL), "destroyed"));
	stmk_close(region);
	EXPECT_TRUE(says(stmk_commit(tx), "closed"));
	stmk_tx_close(tx);
}

TEST_HARNESS_MAIN
