/* SPDX-License-Identifier: MIT */
/*
 * Memory that stays in place until the transaction ends, and then goes all at once. A small
 * arena only ever hands out new blocks, which is fastest. A large one also reuses freed ones.
 */
#ifndef STMK_ARENA_H
#define STMK_ARENA_H

#include <stdbool.h>
#include <stddef.h>

#include "util/barrier.h"

#define STMK_ARENA_ALIGN	16
#define STMK_ARENA_ROUND(size)	(((size) + STMK_ARENA_ALIGN - 1) & -STMK_ARENA_ALIGN)

/* Chunks double up to this size, and an idle handle keeps one that is no larger. */
#define STMK_CHUNK_MAX		((size_t)256 << 10)

struct stmk_chunk {
	struct stmk_chunk *older;
	size_t size;
	size_t used;
	char bytes[] __attribute__((aligned(STMK_ARENA_ALIGN)));
};

/**
 * struct stmk_arena - the memory of one transaction
 * @newest: the chunk that new blocks come from
 * @freed:  a list of freed blocks for each class of size, or NULL if none has been freed. The
 *	    lists lie in the chunks, so a checkpoint of those includes them.
 */
struct stmk_arena {
	struct stmk_chunk *newest;
	void **freed;
};

void *stmk_arena_grow(struct stmk_arena *arena, size_t size);
void *stmk_arena_reuse(struct stmk_arena *arena, size_t *size);
void stmk_arena_free(struct stmk_arena *arena, void *block, size_t size);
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

/* The same, but it may give a freed block. It raises *@size to what the block can hold. */
static inline void *stmk_arena_get(struct stmk_arena *arena, size_t *size)
{
	*size = STMK_ARENA_ROUND(*size);
	return unlikely(arena->freed) ? stmk_arena_reuse(arena, size) :
					stmk_arena_alloc(arena, *size);
}

static inline bool stmk_arena_is_large(const struct stmk_arena *arena)
{
	return arena->newest && arena->newest->older && arena->newest->size >= STMK_CHUNK_MAX;
}

#endif
