// SPDX-License-Identifier: GPL-2.0
/* stmkctl graph, on a region that other processes are using. */
#include <sys/wait.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "shell.h"

#define NAME "a \"graph\""

static int overwrite(struct stmk_tx *tx, void *ref)
{
	return stmk_write(tx, *(stmk_ref *)ref, "new", 4);
}

TEST(an_overtaken_reader)
{
	struct stmk_options options = {
		.size = sizeof(options), .mode = 0644, .order = STMK_ORDER_NONE,
	};
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref ref;
	pid_t writer;
	int status;

	ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT | STMK_O_TEMPORARY, &options, &region));
	ASSERT_EQ(0, stmk_root(region, "x", 8, &ref));
	ASSERT_EQ(0, stmk_tx_open(region, &tx));
	ASSERT_EQ(0, stmk_begin(tx, STMK_READ_ONLY));
	ASSERT_NE(NULL, stmk_read(tx, ref, 8));
	writer = fork();
	if (!writer)
		_exit(!!stmk_run(region, STMK_REORDER, overwrite, &ref));
	ASSERT_EQ(writer, wait(&status));
	ASSERT_EQ(0, status);

	/* The second time, as a user who may only read. */
	for (int i = 0; i < 2; i++) {
		ASSERT_EQ(0, shell("stmkctl graph '" NAME "'"));
		EXPECT_TRUE(printed("pid %d, read-only\\nbegan at 1\\nlive", getpid()) &&
			    printed("pid %d, reorder\\nbegan at 1\\ncommitted at 2", writer) &&
			    printed("[label=\"rw(ref 0x") &&
			    printed("label=\"a \\\"graph\\\"\";"));
		ASSERT_EQ(0, setresuid(1000, 1000, 1000));
	}
	stmk_tx_close(tx);
	stmk_close(region);
}

TEST(refusals)
{
	EXPECT_EQ(1, shell("stmkctl graph missing"));
	EXPECT_TRUE(printed("stmkctl: missing: "));
	EXPECT_EQ(2, shell("stmkctl graph"));
	EXPECT_TRUE(printed("name one region"));
}

TEST_HARNESS_MAIN
