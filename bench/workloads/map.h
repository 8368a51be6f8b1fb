/* SPDX-License-Identifier: GPL-2.0 */
/* An ordered map with keys of 16 bytes and values of 8, as each system would keep it. */
#ifndef BENCH_MAP_H
#define BENCH_MAP_H

#include "harness/bench.h"

struct key {
	unsigned char bytes[16];
};

struct map {
	uint32_t nr_keys;
	char *path;	/* LMDB's */
	stmk_ref ref;	/* stmk's */
};

/* Each call but the first three is one transaction. @attach and @detach may be NULL. */
struct map_ops {
	void (*create)(struct subject *subject, struct map *map);
	void (*attach)(struct worker *worker);
	void (*detach)(struct worker *worker);
	uint64_t (*get)(struct worker *worker, const struct key *key);
	void (*put)(struct worker *worker, const struct key *key, uint64_t value);
	/* Returns the sum of @count values from @key on. */
	uint64_t (*scan)(struct worker *worker, const struct key *key, uint32_t count);
};

extern const struct map_ops map_stmk, map_lmdb;

/* Returns the key for @number. Keys sort as their numbers do, and start with them as values. */
struct key map_key(uint32_t number);

static inline struct map *map_of(const struct worker *worker)
{
	return worker->subject->state;
}

#endif /* BENCH_MAP_H */
