/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The store's pages: a header, the object table, then the heap. Each of the last two has
 * addresses for the largest region, so nothing moves when a region grows.
 */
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
 * struct stmk_area - the pages of the object table, or those of the heap
 * @leaves:   a two-level array that has a struct stmk_page for each page
 * @idle:     a bit for each page that is resident but unused. Keeping such pages
 *	      spares readers the page faults when they are used again.
 * @nr_pages: how many pages these two arrays cover; range.c makes that grow
 * @first:    where the area starts in the mapping, in pages
 *
 * A task that owns a cell may find its address without the lock, because neither a leaf nor
 * an outgrown @leaves is freed while the region lasts.
 */
struct stmk_area {
	struct stmk_page **leaves;
	unsigned long *idle;
	unsigned long nr_pages;
	unsigned long first;
};

/**
 * struct stmk_store - the pages that members map
 * @env:         the host, which provides them
 * @lock:        the region's lock, which guards all this
 * @heap:        the pages of the heap. Offsets in this file count from its start.
 * @table:       the pages of the object table
 * @range:       how many pages @heap can come to cover
 * @max_pages:   how many pages may be resident, but for the next three
 * @extra_pages: the room that held versions have beyond that
 * @loaned:      the pages that commits under way have taken for STMK_USE_LOAN
 * @overdrawn:   how far past its limit such a commit has left the region. A reader may hold
 *		 what it replaced, and it must stay possible to read and to free meanwhile.
 * @nr_used:     how many pages are in use
 * @nr_idle:     how many are idle
 * @hiding:      a page may have been added that members cannot see yet
 * @urgent:      a look is under way, which cannot drop the lock to wait for memory
 */
struct stmk_store {
	struct stmk_env *env;
	struct stmk_lock *lock;
	struct stmk_area heap;
	struct stmk_area table;
	unsigned long range;
	unsigned long max_pages;
	unsigned long extra_pages;
	unsigned long loaned;
	unsigned long overdrawn;
	unsigned long nr_used;
	unsigned long nr_idle;
	bool hiding;
	bool urgent;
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
	STMK_USE_LOAN,		/* versions that replace as much; no limit applies */
};

unsigned long stmk_store_pages(u64 max_bytes);
unsigned long stmk_store_table_pages(unsigned long heap_pages);
u64 stmk_store_bytes(u64 range);
void *stmk_store_init(struct stmk_store *store, struct stmk_env *env, struct stmk_lock *lock,
		      u64 max_bytes);
void stmk_store_destroy(struct stmk_store *store);
int stmk_store_get(struct stmk_store *store, struct stmk_area *area, unsigned long first,
		   unsigned long count, enum stmk_use use);
void stmk_store_put(struct stmk_store *store, struct stmk_area *area, unsigned long first,
		    unsigned long count);
void stmk_store_end_loan(struct stmk_store *store, unsigned long count);
bool stmk_store_trim(struct stmk_store *store, unsigned long keep);
int stmk_store_check_hidden(struct stmk_store *store, const struct stmk_area *area, u64 offset,
			    size_t size);
void stmk_store_read(const struct stmk_store *store, u64 offset, void *to, size_t size);
void stmk_store_write(const struct stmk_store *store, u64 offset, const void *from, size_t size);
void stmk_store_copy(const struct stmk_store *store, u64 to, u64 from, size_t size);
bool stmk_store_holds(const struct stmk_store *store, u64 offset, const void *bytes, size_t size);
bool stmk_store_same(const struct stmk_store *store, u64 one, u64 other, size_t size);
int stmk_store_write_user(const struct stmk_store *store, u64 offset, const void __user *from,
			  size_t size);

/* Needs no lock. */
static inline u64 stmk_store_max_bytes(const struct stmk_store *store)
{
	return (u64)READ_ONCE(store->max_pages) << PAGE_SHIFT;
}

/* What stmk_store_limit() would be in a region of @max_pages. */
static inline unsigned long stmk_store_limit_at(const struct stmk_store *store,
						unsigned long max_pages, enum stmk_use use)
{
	unsigned long limit = max_pages + store->extra_pages + store->loaned;
	unsigned long share = max(max_pages / 64, 2UL);

	if (unlikely(use == STMK_USE_LOAN))
		return store->range;
	if (use == STMK_USE_LIVE)
		return limit + store->overdrawn;
	return limit - (STMK_USE_LIVE - use) * share;
}

/* The most pages that may be in use after an allocation for @use. */
static inline unsigned long stmk_store_limit(const struct stmk_store *store, enum stmk_use use)
{
	return stmk_store_limit_at(store, store->max_pages, use);
}

/*
 * Call before members are led to @size bytes at @offset. A member may have read zeros
 * there before the page was added, and its mapping of those takes a while to remove.
 */
static inline int stmk_store_check_shown(struct stmk_store *store, const struct stmk_area *area,
					 u64 offset, size_t size)
{
	return unlikely(store->hiding) ? stmk_store_check_hidden(store, area, offset, size) : 0;
}

/* NULL if no page of @index's leaf was ever used. Needs no lock. */
static inline struct stmk_page *stmk_page_find(const struct stmk_area *area, unsigned long index)
{
	struct stmk_page *leaf = READ_ONCE(READ_ONCE(area->leaves)[index / STMK_LEAF_PAGES]);

	return leaf ? leaf + index % STMK_LEAF_PAGES : NULL;
}

/* The page's address, or NULL. Without the lock the page may go, so then only prefetch it. */
static inline void *stmk_page_peek(const struct stmk_area *area, unsigned long index)
{
	const struct stmk_page *page = stmk_page_find(area, index);

	return page ? READ_ONCE(page->addr) : NULL;
}

static inline struct stmk_page *stmk_page(const struct stmk_area *area, unsigned long index)
{
	return area->leaves[index / STMK_LEAF_PAGES] + index % STMK_LEAF_PAGES;
}

/* The address is good only to the end of its page: the kernel's pages are not adjacent. */
static inline void *stmk_area_at(const struct stmk_area *area, u64 offset)
{
	return stmk_page(area, offset >> PAGE_SHIFT)->addr + offset % PAGE_SIZE;
}

/* Where an offset in @area is in the members' mapping. */
static inline u64 stmk_area_mapped(const struct stmk_area *area, u64 offset)
{
	return ((u64)area->first << PAGE_SHIFT) + offset;
}

static inline u64 stmk_cell_offset(u32 cell)
{
	return (u64)cell << STMK_CELL_SHIFT;
}

static inline void *stmk_cell(const struct stmk_store *store, u32 cell)
{
	return stmk_area_at(&store->heap, stmk_cell_offset(cell));
}

/* Whether @size bytes from the kernel's address @at are all in its page. */
static inline bool stmk_within_page(const void *at, size_t size)
{
	return (unsigned long)at % PAGE_SIZE + size <= PAGE_SIZE;
}

#endif
