/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The heap: small cells are cut from spans of one size class, large ones are runs of pages. */
#ifndef STMK_ENGINE_MEMORY_HEAP_H
#define STMK_ENGINE_MEMORY_HEAP_H

#include "runs.h"
#include "store.h"

#define STMK_HEAP_SMALL_MAX	16384
#define STMK_HEAP_CLASSES	37

/* Guarded by the region's lock. */
struct stmk_heap {
	struct stmk_store *store;
	struct stmk_runs runs;
	u64 removed;			/* how many spans were ever removed */
	struct list_head partial[STMK_HEAP_CLASSES];
	u64 bytes;			/* in allocated cells; last, as every commit writes it */
};

/*
 * The span that a slot last took a cell from. Each slot keeps to its own span while
 * there are several to choose from, so that their cache lines need not move between CPUs.
 */
struct stmk_heap_cursor {
	struct stmk_span *span;
	u64 removed;			/* @span exists while this equals the heap's count */
};

void stmk_heap_init(struct stmk_heap *heap, struct stmk_store *store);
void stmk_heap_destroy(struct stmk_heap *heap);
int stmk_heap_alloc(struct stmk_heap *heap, u32 size, enum stmk_use use, u32 *cell);
int stmk_heap_alloc_at(struct stmk_heap *heap, struct stmk_heap_cursor *cursor, u32 size,
		       enum stmk_use use, u32 *cell);
bool stmk_heap_take_larger(struct stmk_heap *heap, u32 size, u32 *cell);
void stmk_heap_free(struct stmk_heap *heap, u32 cell, u32 size);

/* The bytes that a cell of @size really takes. */
static inline u32 stmk_heap_round(u32 size)
{
	if (likely(size <= 128))
		return ALIGN(size, 16);
	if (size > STMK_HEAP_SMALL_MAX)
		return ALIGN(size, PAGE_SIZE);
	return ALIGN(size, 1U << (fls(size - 1) - 3));
}

#endif
