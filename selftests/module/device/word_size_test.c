// SPDX-License-Identifier: GPL-2.0
/*
 * Two programs share a region at different addresses. The other is this one again:
 * where STMK_TEST_PEER names the 64-bit build, as in `make check-matrix`, it is that.
 */
#include <errno.h>
#include <linux/stmk.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "guest.h"
#include "test_region.h"

#define NAME	"word-size"
#define ROUNDS	2000

struct root {
	int64_t count;
	stmk_ref last;		/* holds @count too */
	uint64_t word_bits;	/* of all who have written */
};

static int step(struct stmk_tx *tx, void *arg)
{
	struct root *root = stmk_modify(tx, *(stmk_ref *)arg, sizeof(*root));
	int64_t *last;

	if (!root)
		return 0;
	if (root->last &&
	    (counter_read(tx, root->last) != root->count || stmk_free(tx, root->last)))
		return -EDOM;
	last = stmk_alloc(tx, sizeof(*last), &root->last);
	if (last)
		*last = ++root->count;
	root->word_bits |= 8 * sizeof(long);
	return 0;
}

static int take_part(struct stmk_region **region, stmk_ref *root)
{
	int err = stmk_open(NAME, 0, NULL, region) ?:
		  stmk_root(*region, "root", sizeof(struct root), root);

	for (int i = 0; i < ROUNDS && !err; i++)
		err = stmk_run(*region, i % 2 ? STMK_AUTO : STMK_REORDER, step, root);
	return err;
}

FIXTURE(sharing) {};

FIXTURE_VARIANT(sharing) {
	uint64_t max_bytes;
};

FIXTURE_VARIANT_ADD(sharing, small) { 64 << 20 };
/* A 32-bit process has no room to map this, and uses the plain ioctls. */
FIXTURE_VARIANT_ADD(sharing, largest) { STMK_REGION_MAX };

FIXTURE_SETUP(sharing)
{
	struct stmk_options options = { .size = sizeof(options), .max_bytes = variant->max_bytes };
	struct stmk_region *region;

	ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT, &options, &region));
	stmk_close(region);
}

FIXTURE_TEARDOWN(sharing)
{
	stmk_unlink(NAME);
}

TEST_F(sharing, no_step_is_lost)
{
	const char *peer = getenv("STMK_TEST_PEER");
	struct stmk_region *region;
	const struct root *root;
	struct stmk_tx *tx;
	pid_t child = fork();
	stmk_ref ref;

	if (!child)
		_exit(execl(peer ?: "/proc/self/exe", "peer", NULL));
	ASSERT_EQ(0, take_part(&region, &ref));
	ASSERT_EQ(0, guest_wait(child));

	tx = test_tx_open(region);
	ASSERT_EQ(0, stmk_begin(tx, STMK_SNAPSHOT));
	root = stmk_read(tx, ref, sizeof(*root));
	ASSERT_NE(NULL, root);
	EXPECT_EQ(2 * ROUNDS, root->count);
	EXPECT_EQ(8 * sizeof(long) | (peer ? 64 : 0), root->word_bits);
	EXPECT_EQ(2, test_region_objects(region));
}

int main(int argc, char **argv)
{
	struct stmk_region *region;
	stmk_ref root;

	return strcmp(argv[0], "peer") ? test_harness_run(argc, argv) : !!take_part(&region, &root);
}
