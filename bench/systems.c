// SPDX-License-Identifier: GPL-2.0
/* The peers, and the ways to use stmk. */
#include "workloads/bank.h"
#include "workloads/map.h"

#define AUTO_MAY	(STMK_AUTO | STMK_MAY_ROLLBACK | STMK_MAY_FORWARD)

#define STMK(label, writes, reads) \
	.name = label, .bank = &bank_stmk, .map = &map_stmk, .is_stmk = true, \
	.write_mode = (writes), .read_mode = (reads)

const struct system systems[] = {
	/* What the manual advises. */
	{ STMK("stmk", STMK_AUTO, STMK_SNAPSHOT) },
	{ .name = "mutex", .bank = &bank_mutex },
	{ .name = "rwlock", .bank = &bank_rwlock },
	{ .name = "lmdb", .bank = &bank_lmdb, .map = &map_lmdb },
	{ .name = "sqlite", .bank = &bank_sqlite },
	{ .name = "libitm", .bank = &bank_itm, .threads = true },

	{ STMK("bare", STMK_AUTO, STMK_SNAPSHOT), .bare = true },
	{ STMK("read-only", STMK_AUTO, STMK_READ_ONLY) },
	{ STMK("restart", STMK_RESTART, STMK_RESTART) },
	{ STMK("reorder", STMK_REORDER, STMK_REORDER) },
	{ STMK("rollback", STMK_ROLLBACK, STMK_ROLLBACK) },
	{ STMK("forward", STMK_FORWARD, STMK_FORWARD) },
	{ STMK("auto", STMK_AUTO, STMK_AUTO) },
	{ STMK("auto-may", AUTO_MAY, AUTO_MAY) },
	{}
};
