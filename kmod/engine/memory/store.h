/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The store's pages: a header, the object table, then the heap. */
#ifndef STMK_ENGINE_MEMORY_STORE_H
#define STMK_ENGINE_MEMORY_STORE_H

#include "vec.h"

/**
 * struct stmk_page - what the engine knows of a page
 * @addr:       where the kernel sees it; NULL while it is not resident
 * @span:       in the heap: the cells that it is cut into, if any
 * @used:       in the table: how many entries are taken
 * @generation: in the table: the last generation handed out. It outlives the page.
 */
struct stmk_page {
	void *addr;
	union {
		struct stmk_span *span;
		struct {
			u32 used;
			u32 generation;
		};
	};
};

#define STMK_LEAF_PAGES		256
#define STMK_CELLS_PER_PAGE	(PAGE_SIZE >> STMK_CELL_SHIFT)

/**
 * struct stmk_store - the pages that members map
 * @env:       the host, which provides them
 * @lock:      the region's lock, which guards all this. A task that owns a cell may find
 *	       its address without the lock, because leaves are never moved or freed.
 * @leaves:    a two-level array that has a struct stmk_page for each page
 * @idle:      a bit for each page that is resident but unused. Keeping such pages
 *	       spares readers the page faults when they are used again.
 * @nr_pages:  the length of the mapping
 * @table:     the first page of the object table
 * @heap:      the first page of the heap
 * @max_pages: how many pages may be resident
 * @nr_used:   how many are in use
 * @nr_idle:   how many are idle
 */
struct stmk_store {
	struct stmk_env *env;
	struct mutex *lock;
	struct stmk_page **leaves;
	unsigned long *idle;
	unsigned long nr_pages;
	unsigned long table;
	unsigned long heap;
	unsigned long max_pages;
	unsigned long nr_used;
	unsigned long nr_idle;
};

/*
 * What memory is wanted for, which decides how full it may make the region. The last
 * part of a region, its headroom, is kept from data that grows, so that a full region
 * can still be read, changed in place, and emptied.
 */
enum stmk_use {
	STMK_USE_GROW,	/* a commit that adds to the users' data */
	STMK_USE_REPLACE,	/* one that does not; the graph of finished transactions */
	STMK_USE_LIVE,	/* a live transaction's node and first reads; frees */
};

u64 stmk_store_bytes(u64 max_bytes);
int stmk_store_init(struct stmk_store *store, struct stmk_env *env, struct mutex *lock,
		    u64 max_bytes);
void stmk_store_destroy(struct stmk_store *store);
int stmk_store_get(struct stmk_store *store, unsigned long first, unsigned long count,
		   enum stmk_use use);
void stmk_store_put(struct stmk_store *store, unsigned long first, unsigned long count);
bool stmk_store_trim(struct stmk_store *store, unsigned long keep);
void stmk_store_read(const struct stmk_store *store, u64 offset, void *to, size_t size);
void stmk_store_write(const struct stmk_store *store, u64 offset, const void *from, size_t size);
void stmk_store_copy(const struct stmk_store *store, u64 to, u64 from, size_t size);
bool stmk_store_holds(const struct stmk_store *store, u64 offset, const void *bytes, size_t size);
bool stmk_store_same(const struct stmk_store *store, u64 one, u64 other, size_t size);
int stmk_store_write_user(const struct stmk_store *store, u64 offset, const void __user *from,
			  size_t size);

static inline u64 stmk_store_max_bytes(const struct stmk_store *store)
{
	return (u64)store->max_pages << PAGE_SHIFT;
}

/* The most pages that may be in use after an allocation for @use. */
static inline unsigned long stmk_store_limit(const struct stmk_store *store, enum stmk_use use)
{
	unsigned long share = max(store->max_pages / 64, 2UL);

	return store->max_pages - (STMK_USE_LIVE - use) * share;
}

/* NULL if no page of @index's leaf was ever used. */
static inline struct stmk_page *stmk_page_find(const struct stmk_store *store, unsigned long index)
{
	struct stmk_page *leaf = READ_ONCE(store->leaves[index / STMK_LEAF_PAGES]);

	return leaf ? leaf + index % STMK_LEAF_PAGES : NULL;
}

/* The page's address, or NULL. Without the lock the page may go, so then only prefetch it. */
static inline void *stmk_page_peek(const struct stmk_store *store, unsigned long index)
{
	const struct stmk_page *page = stmk_page_find(store, index);

	return page ? READ_ONCE(page->addr) : NULL;
}

static inline struct stmk_page *stmk_page(const struct stmk_store *store, unsigned long index)
{
	return store->leaves[index / STMK_LEAF_PAGES] + index % STMK_LEAF_PAGES;
}

/* The address is good only to the end of its page: the kernel's pages are not adjacent. */
static inline void *stmk_store_at(const struct stmk_store *store, u64 offset)
{
	return stmk_page(store, offset >> PAGE_SHIFT)->addr + offset % PAGE_SIZE;
}

static inline u64 stmk_cell_offset(const struct stmk_store *store, u32 cell)
{
	return ((u64)store->heap << PAGE_SHIFT) + ((u64)cell << STMK_CELL_SHIFT);
}

static inline void *stmk_cell(const struct stmk_store *store, u32 cell)
{
	return stmk_page(store, store->heap + cell / STMK_CELLS_PER_PAGE)->addr +
	       (cell % STMK_CELLS_PER_PAGE << STMK_CELL_SHIFT);
}

/* Whether @size bytes from the kernel's address @at are all in its page. */
static inline bool stmk_within_page(const void *at, size_t size)
{
	return (unsigned long)at % PAGE_SIZE + size <= PAGE_SIZE;
}

#endif
