/* SPDX-License-Identifier: GPL-2.0 */
/* Shared by the containers' tests. */
#ifndef CONTAINERS_H
#define CONTAINERS_H

#include <endian.h>
#include <errno.h>
#include <string.h>

#include <stmk_hash.h>
#include <stmk_map.h>
#include <stmk_queue.h>

#include "libstmk/containers/format.h"
#include "kselftest_harness.h"
#include "modes.h"
#include "test_region.h"
#include "workers.h"

/* For bodies and workers, where the harness's assertions cannot go. */
#define WRONG (-EDOM)

static inline int wrong(const char *file, int line, const char *what)
{
	fprintf(stderr, "# %s:%d: expected %s\n", file, line, what);
	return WRONG;
}

#define EXPECTED(condition) ((condition) ? 0 : wrong(__FILE__, __LINE__, #condition))

/* What a body returns to throw its work away. */
#define UNDO 77

static const unsigned int write_modes[] = {
	STMK_AUTO, STMK_RESTART, STMK_REORDER, STMK_ROLLBACK, STMK_FORWARD,
	STMK_AUTO | STMK_MAY_ROLLBACK | STMK_MAY_FORWARD,
};

static const unsigned int read_modes[] = { MODES_READING };

static inline unsigned int write_mode(uint64_t n)
{
	return write_modes[n % ARRAY_SIZE(write_modes)];
}

static inline unsigned int read_mode(uint64_t n)
{
	return read_modes[n % ARRAY_SIZE(read_modes)];
}

/* What the hash map and the ordered map do alike. */
struct map_ops {
	typeof(stmk_map_create) *create;
	typeof(stmk_map_open) *open;
	typeof(stmk_map_get) *get;
	typeof(stmk_map_put) *put;
	typeof(stmk_map_insert) *insert;
	typeof(stmk_map_modify) *modify;
	typeof(stmk_map_delete) *delete;
	typeof(stmk_hash_scan) *scan;
	size_t key_max;
	bool ordered;
};

static inline int scan_whole_map(struct stmk_tx *tx, stmk_ref map, stmk_visitor *visit, void *arg)
{
	return stmk_map_scan(tx, map, NULL, visit, arg);
}

static const struct map_ops hash_ops = {
	stmk_hash_create, stmk_hash_open, stmk_hash_get, stmk_hash_put, stmk_hash_insert,
	stmk_hash_modify, stmk_hash_delete, stmk_hash_scan, STMK_HASH_KEY_MAX, false,
};

static const struct map_ops ordered_ops = {
	stmk_map_create, stmk_map_open, stmk_map_get, stmk_map_put, stmk_map_insert,
	stmk_map_modify, stmk_map_delete, scan_whole_map, STMK_MAP_KEY_MAX, true,
};

/* A hash map's shape depends on its seed, so a test that must repeat sets that at once. */
static inline int seed_hash(struct stmk_tx *tx, stmk_ref hash, uint64_t low, uint64_t high)
{
	struct container *container = stmk_modify(tx, hash, sizeof(*container));

	if (!container)
		return stmk_error(tx);
	container->hash.seed[0] = low;
	container->hash.seed[1] = high;
	return 0;
}

static inline int create_seeded(const struct map_ops *ops, struct stmk_tx *tx, stmk_ref *map)
{
	int err = ops->create(tx, map);

	return err || ops->ordered ? err : seed_hash(tx, *map, test_seed(), 0);
}

/* The @size bytes that @seed stands for. */
static inline void *fill(void *buffer, size_t size, uint64_t seed)
{
	for (size_t at = 0; at < size; at += 8) {
		uint64_t word = test_random(&seed);

		memcpy((char *)buffer + at, &word, size - at < 8 ? size - at : 8);
	}
	return buffer;
}

static inline bool has_value(const struct stmk_item *item, size_t size, uint64_t seed)
{
	if (item->value_size != size || (uintptr_t)item->value % 8)
		return false;
	for (size_t at = 0; at < size; at += 8) {
		uint64_t word = test_random(&seed);

		if (memcmp((const char *)item->value + at, &word, size - at < 8 ? size - at : 8))
			return false;
	}
	return true;
}

#define VALUE_SIZE_MAX 3000

/* Mostly short; sometimes at the limit of what lies in a node, and sometimes past it. */
static inline size_t random_value_size(uint64_t *random)
{
	switch (test_below(random, 8)) {
	case 0:
		return 120 + test_below(random, 16);
	case 1:
		return test_below(random, VALUE_SIZE_MAX + 1);
	default:
		return test_below(random, 20);
	}
}

static inline int commit_and_begin(struct stmk_tx *tx)
{
	int err = stmk_commit(tx);

	return err ? err : stmk_begin(tx, STMK_RESTART);
}

#endif /* CONTAINERS_H */
