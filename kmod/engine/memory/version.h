/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Versions, as the kernel reaches them. */
#ifndef STMK_ENGINE_MEMORY_VERSION_H
#define STMK_ENGINE_MEMORY_VERSION_H

#include "heap.h"

/* Its writer is not known to have read the version below. */
#define STMK_VERSION_BLIND	BIT(0)
/* The version that was directly below has been collected. */
#define STMK_VERSION_GAP	BIT(1)

static inline struct stmk_version *stmk_version(const struct stmk_store *store, u32 cell)
{
	return stmk_cell(store, cell);
}

/* The trailer of @cell, whose @version the caller has found already. */
static inline struct stmk_trailer *stmk_trailer_of(const struct stmk_store *store, u32 cell,
						   struct stmk_version *version)
{
	size_t at = STMK_TRAILER_AT(version->size);

	if (likely(stmk_within_page(version, at + sizeof(struct stmk_trailer))))
		return (void *)version + at;
	return stmk_area_at(&store->heap, stmk_cell_offset(cell) + at);
}

static inline struct stmk_trailer *stmk_trailer(const struct stmk_store *store, u32 cell)
{
	return stmk_trailer_of(store, cell, stmk_version(store, cell));
}

static inline u64 stmk_version_data(u32 cell)
{
	return stmk_cell_offset(cell) + sizeof(struct stmk_version);
}

/* What a version of @size bytes asks of the heap. */
static inline u32 stmk_version_bytes(u32 size)
{
	return STMK_TRAILER_AT(size) + sizeof(struct stmk_trailer);
}

/* The stamp under which a read of @cell is logged: 0 for no version at all. */
static inline u64 stmk_version_stamp(const struct stmk_store *store, u32 cell)
{
	return cell ? stmk_version(store, cell)->stamp : 0;
}

/* Its writer's start stamp. */
static inline u64 stmk_version_began(const struct stmk_store *store, u32 cell)
{
	return stmk_version(store, cell)->stamp - stmk_trailer(store, cell)->age;
}

static inline bool stmk_version_exists(const struct stmk_store *store, u32 cell)
{
	return cell && stmk_version(store, cell)->size;
}

static inline void stmk_version_free(struct stmk_heap *heap, u32 cell)
{
	stmk_heap_free(heap, cell, stmk_version_bytes(stmk_version(heap->store, cell)->size));
}

#endif
