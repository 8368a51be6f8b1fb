/* SPDX-License-Identifier: GPL-2.0 */
/* The modes that tests go through, as lists and as variants of a fixture. */
#ifndef MODES_H
#define MODES_H

#include <stdbool.h>
#include <stmk.h>

#define MODES_WRITING	STMK_AUTO, STMK_RESTART, STMK_REORDER, STMK_ROLLBACK, STMK_FORWARD
#define MODES_READING	STMK_READ_ONLY, STMK_SNAPSHOT
#define MODES_ALL	MODES_WRITING, MODES_READING

static inline bool mode_writes(unsigned int mode)
{
	return mode != STMK_READ_ONLY && mode != STMK_SNAPSHOT;
}

/*
 * stmk_begin() refuses STMK_ROLLBACK, which needs a body. This returns the nearest that it
 * takes.
 */
static inline unsigned int mode_for_handle(unsigned int mode)
{
	return mode == STMK_ROLLBACK ? (unsigned int)STMK_RESTART : mode;
}

/* Each variant has a mode, and flags for stmk_open(). */
#define MODE_VARIANTS(fixture)							\
	FIXTURE_VARIANT(fixture) {						\
		unsigned int mode;						\
		unsigned int flags;						\
	}

#define MODE_VARIANT(fixture, name, ...) FIXTURE_VARIANT_ADD(fixture, name) { __VA_ARGS__ }

/* STMK_AUTO on both of the library's paths: through the mapped pages, and by plain ioctls. */
#define ADD_BOTH_PATHS(fixture)							\
	MODE_VARIANT(fixture, mapped, STMK_AUTO, 0);				\
	MODE_VARIANT(fixture, plain, STMK_AUTO, STMK_O_PLAIN)

/* The modes that write, and that stmk_begin() takes. */
#define ADD_HANDLE_WRITERS(fixture)						\
	ADD_BOTH_PATHS(fixture);						\
	MODE_VARIANT(fixture, restart, STMK_RESTART, 0);			\
	MODE_VARIANT(fixture, reorder, STMK_REORDER, 0);			\
	MODE_VARIANT(fixture, forward, STMK_FORWARD, 0)

/* All the modes that write. */
#define ADD_WRITERS(fixture)							\
	ADD_HANDLE_WRITERS(fixture);						\
	MODE_VARIANT(fixture, rollback, STMK_ROLLBACK, 0)

#define ADD_READERS(fixture)							\
	MODE_VARIANT(fixture, read_only, STMK_READ_ONLY, 0);			\
	MODE_VARIANT(fixture, snapshot, STMK_SNAPSHOT, 0);			\
	MODE_VARIANT(fixture, plain_read_only, STMK_READ_ONLY, STMK_O_PLAIN);	\
	MODE_VARIANT(fixture, plain_snapshot, STMK_SNAPSHOT, STMK_O_PLAIN)

#endif /* MODES_H */
