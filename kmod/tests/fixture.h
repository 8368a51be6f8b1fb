/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * A real region for each test, with transactions run through the plain ioctls.
 * Objects hold one integer. The background is kept away, so only a test collects.
 */
#ifndef STMK_TESTS_FIXTURE_H
#define STMK_TESTS_FIXTURE_H

#include <kunit/test.h>

#include "audit.h"
#include "engine/collect/collect.h"
#include "engine/graph/walk.h"

#define FX_BYTES	SZ_16M
/* What fx_read() gives for an object that does not exist. */
#define FX_ABSENT	S64_MIN

/* A suite's hooks. The second audits the region, and then that it empties. */
int fx_init(struct kunit *test);
void fx_exit(struct kunit *test);

struct stmk_engine *fx_region(struct kunit *test);
/* Replaces the region. */
struct stmk_engine *fx_reopen(struct kunit *test, u64 max_bytes, u32 order);
/* Around direct calls to a layer, which needs the lock. It stays held across fx_reopen(). */
void fx_lock(struct kunit *test);
void fx_unlock(struct kunit *test);

/* Defines a test that runs with the lock held. */
#define FX_LOCKED_TEST(name)					\
	static void name##_locked(struct kunit *test);		\
	static void name(struct kunit *test)			\
	{							\
		fx_lock(test);					\
		name##_locked(test);				\
		fx_unlock(test);				\
	}							\
	static void name##_locked(struct kunit *test)

void fx_audit(struct kunit *test);
void fx_collect(struct kunit *test);
void fx_look(struct kunit *test);

/* Each has a slot of its own. To close that is what the death of its process does. */
struct stmk_slot *fx_begin(struct kunit *test, u32 mode);
int fx_ioctl(struct kunit *test, struct stmk_slot *tx, unsigned int cmd, void *args);
u64 fx_reserve(struct kunit *test, struct stmk_slot *tx);
int fx_try_read(struct kunit *test, struct stmk_slot *tx, u64 ref, s64 *value);
s64 fx_read(struct kunit *test, struct stmk_slot *tx, u64 ref);

/* A write's @data is its value, with which the object starts. */
#define FX_WRITE(ref, value)	((struct stmk_write){ ref, value, sizeof(s64), STMK_OP_WRITE })
#define FX_CREATE(ref, size)	((struct stmk_write){ ref, 0, size, STMK_OP_CREATE })
#define FX_ADD(ref, amount)	((struct stmk_write){ ref, amount, 0, STMK_OP_ADD })
#define FX_FREE(ref)		((struct stmk_write){ ref, 0, 0, STMK_OP_FREE })

int fx_commit_array(struct kunit *test, struct stmk_slot *tx, const struct stmk_write *writes,
		    u32 count);
#define fx_commit(test, tx, ...)						\
	fx_commit_array(test, tx, (struct stmk_write[]){ __VA_ARGS__ },		\
			sizeof((struct stmk_write[]){ __VA_ARGS__ }) / sizeof(struct stmk_write))

/* Whole transactions: a new object that holds 0, a blind write, a read and a write, a read. */
u64 fx_new(struct kunit *test);
void fx_set(struct kunit *test, u64 ref, s64 value);
void fx_update(struct kunit *test, u64 ref, s64 value);
s64 fx_get(struct kunit *test, u64 ref);

/* The values in @ref's version list, latest first, such as "2 1 0". A free is "-". */
const char *fx_versions(struct kunit *test, u64 ref);

#endif
