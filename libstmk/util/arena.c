// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "util/arena.h"

#define CHUNK_MIN	((size_t)4 << 10)
/* Chunks double up to this size, and an idle handle keeps one that is no larger. */
#define CHUNK_MAX	((size_t)256 << 10)

void *stmk_arena_grow(struct stmk_arena *arena, size_t size)
{
	size_t usual = arena->newest ? caa_min(2 * arena->newest->size, CHUNK_MAX) : CHUNK_MIN;
	size_t bytes = caa_max(size, usual);
	struct stmk_chunk *chunk = aligned_alloc(STMK_ARENA_ALIGN, sizeof(*chunk) + bytes);

	if (!chunk)
		return NULL;
	chunk->older = arena->newest;
	chunk->size = bytes;
	chunk->used = size;
	arena->newest = chunk;
	return chunk->bytes;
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
	chunk->used = 0;
	free_chunks(chunk->size > CHUNK_MAX ? &arena->newest : &chunk->older, NULL);
}

void stmk_arena_destroy(struct stmk_arena *arena)
{
	stmk_arena_cut(arena, NULL);
}
