/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The account of old versions. Commits add to it, and the collector takes from it. */
#ifndef STMK_ENGINE_MEMORY_OLD_H
#define STMK_ENGINE_MEMORY_OLD_H

#include "version.h"

/**
 * struct stmk_old - the versions that are no longer their object's latest
 * @objects:     the table index of each object that has some, or whose latest is a free
 * @bytes:       the bytes in all of them
 * @fresh:       how many were made since the last sweep began
 * @fresh_bytes: the bytes in those
 *
 * Guarded by the region's lock.
 */
struct stmk_old {
	STMK_DECLARE_VEC(u32, objects);
	u64 bytes;
	u64 fresh;
	u64 fresh_bytes;
};

/* Counts @version of the object at @index as old. The caller has reserved room in @objects. */
static inline void stmk_old_add(struct stmk_old *old, u32 index, const struct stmk_version *version)
{
	u32 bytes = stmk_version_bytes(version->size);

	/* An object that had an old version already is in the list. */
	if (!version->older)
		*stmk_vec_push(&old->objects) = index;
	old->fresh++;
	old->bytes += bytes;
	old->fresh_bytes += bytes;
}

#endif
