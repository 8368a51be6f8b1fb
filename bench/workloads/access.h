/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Wrappers for the accesses that never return NULL, so that a body need not test each. After a
 * failure they return zeroed scratch memory. That is safe because the transaction remembers its
 * first error, and stmk_run() acts on it when the body returns.
 */
#ifndef BENCH_ACCESS_H
#define BENCH_ACCESS_H

#include <string.h>

#include "harness/bench.h"

#define ACCESS_MAX	512

static inline const void *see(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	static const uint64_t zeros[ACCESS_MAX / 8];

	return stmk_read(tx, ref, size) ?: zeros;
}

static inline void *or_scrap(void *object, size_t size)
{
	static __thread uint64_t scrap[ACCESS_MAX / 8];

	return object ?: memset(scrap, 0, size);
}

static inline void *edit(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	return or_scrap(stmk_modify(tx, ref, size), size);
}

static inline void *make(struct stmk_tx *tx, size_t size, stmk_ref *ref)
{
	return or_scrap(stmk_alloc(tx, size, ref), size);
}

#endif /* BENCH_ACCESS_H */
