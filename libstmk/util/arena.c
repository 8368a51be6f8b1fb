// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "util/arena.h"

#define CHUNK_MIN	((size_t)4 << 10)
/* Four classes of size for each power of two, up to 4 GiB. */
#define CLASSES		112

void *stmk_arena_grow(struct stmk_arena *arena, size_t size)
{
	size_t usual = arena->newest ? 2 * arena->newest->size : CHUNK_MIN;
	size_t bytes = caa_max(size, caa_min(usual, STMK_CHUNK_MAX));
	struct stmk_chunk *chunk = aligned_alloc(STMK_ARENA_ALIGN, sizeof(*chunk) + bytes);

	if (!chunk)
		return NULL;
	chunk->older = arena->newest;
	chunk->size = bytes;
	chunk->used = size;
	arena->newest = chunk;
	return chunk->bytes;
}

/* The largest class whose size is at most @size. */
static unsigned int class_of(size_t size)
{
	unsigned int units = size / STMK_ARENA_ALIGN;
	unsigned int shift = units < 4 ? 0 : 29 - __builtin_clz(units);

	return 4 * shift + (units >> shift);
}

static size_t size_of(unsigned int class)
{
	return (class < 4 ? class : (size_t)(4 + class % 4) << (class / 4 - 1)) * STMK_ARENA_ALIGN;
}

/* A new block is rounded up to its class too, so that it can serve the same size again. */
void *stmk_arena_reuse(struct stmk_arena *arena, size_t *size)
{
	unsigned int class = class_of(*size - 1) + 1;
	void **block = arena->freed[class];

	*size = size_of(class);
	if (!block)
		return stmk_arena_alloc(arena, *size);
	arena->freed[class] = *block;
	return block;
}

void stmk_arena_free(struct stmk_arena *arena, void *block, size_t size)
{
	if (!stmk_arena_is_large(arena))
		return;
	if (!arena->freed) {
		arena->freed = stmk_arena_alloc(arena, CLASSES * sizeof(*arena->freed));
		if (!arena->freed)
			return;
		memset(arena->freed, 0, CLASSES * sizeof(*arena->freed));
	}
	*(void **)block = arena->freed[class_of(size)];
	arena->freed[class_of(size)] = block;
}

static void free_chunks(struct stmk_chunk **link, const struct stmk_chunk *until)
{
	struct stmk_chunk *chunk;

	while ((chunk = *link) != until) {
		*link = chunk->older;
		free(chunk);
	}
}

/* Frees the chunks that are newer than @newest. */
void stmk_arena_cut(struct stmk_arena *arena, const struct stmk_chunk *newest)
{
	free_chunks(&arena->newest, newest);
}

STMK_HOT void stmk_arena_clear(struct stmk_arena *arena)
{
	struct stmk_chunk *chunk = arena->newest;

	if (!chunk)
		return;
	arena->freed = NULL;
	chunk->used = 0;
	free_chunks(chunk->size > STMK_CHUNK_MAX ? &arena->newest : &chunk->older, NULL);
}

void stmk_arena_destroy(struct stmk_arena *arena)
{
	stmk_arena_cut(arena, NULL);
}
