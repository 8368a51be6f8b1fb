/* SPDX-License-Identifier: MIT */
/* Memory that stays in place until the transaction ends, and then goes all at once. */
#ifndef STMK_ARENA_H
#define STMK_ARENA_H

#include <stddef.h>

#include "util/barrier.h"

#define STMK_ARENA_ALIGN	16
#define STMK_ARENA_ROUND(size)	(((size) + STMK_ARENA_ALIGN - 1) & -STMK_ARENA_ALIGN)

struct stmk_chunk {
	struct stmk_chunk *older;
	size_t size;
	size_t used;
	char bytes[] __attribute__((aligned(STMK_ARENA_ALIGN)));
};

struct stmk_arena {
	struct stmk_chunk *newest;
};

void *stmk_arena_grow(struct stmk_arena *arena, size_t size);
void stmk_arena_cut(struct stmk_arena *arena, const struct stmk_chunk *newest);
void stmk_arena_clear(struct stmk_arena *arena);
void stmk_arena_destroy(struct stmk_arena *arena);

/* Returns NULL unless the newest chunk has room. @size must be at most STMK_OBJECT_MAX. */
static inline void *stmk_arena_take(struct stmk_arena *arena, size_t size)
{
	struct stmk_chunk *chunk = arena->newest;

	size = STMK_ARENA_ROUND(size);
	if (unlikely(!chunk || size > chunk->size - chunk->used))
		return NULL;
	chunk->used += size;
	return chunk->bytes + chunk->used - size;
}

static inline void *stmk_arena_alloc(struct stmk_arena *arena, size_t size)
{
	return stmk_arena_take(arena, size) ?: stmk_arena_grow(arena, STMK_ARENA_ROUND(size));
}

#endif
