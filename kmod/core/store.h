/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The store's pages: a header, the object table, then the heap. */
#ifndef STMK_CORE_STORE_H
#define STMK_CORE_STORE_H

#include "vec.h"

/**
 * struct stmk_page - what the engine knows of a page
 * @addr:       where the kernel sees it; NULL while it is not resident
 * @span:       in the heap: the cells that it is cut into, if any
 * @used:       in the table: how many entries are taken
 * @generation: in the table: the last one handed out, which outlives the page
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

/*
 * Guarded by the region's lock, except that the owner of a page in use may find
 * its address without: leaves are never moved or freed.
 */
struct stmk_store {
	struct stmk_env *env;
	struct stmk_page **leaves;
	unsigned long *idle;	/* resident but unused, kept to spare readers the faults */
	unsigned long nr_pages;	/* in the mapping */
	unsigned long table;	/* the first page of each part */
	unsigned long heap;
	unsigned long max_pages;
	unsigned long nr_used;
	unsigned long nr_idle;
};

/*
 * How much of a region a claim may take. The last part is kept back so that a
 * full region can still be read, changed in place, and emptied.
 */
enum stmk_claim {
	STMK_CLAIM_GROW,	/* a commit that adds to the users' data */
	STMK_CLAIM_REPLACE,	/* one that does not; the graph of finished transactions */
	STMK_CLAIM_LIVE,	/* a live transaction's node and first reads; frees */
};

u64 stmk_store_bytes(u64 max_bytes);
int stmk_store_init(struct stmk_store *store, struct stmk_env *env, u64 max_bytes);
void stmk_store_destroy(struct stmk_store *store);
int stmk_store_get(struct stmk_store *store, unsigned long first, unsigned long count,
		   enum stmk_claim claim);
void stmk_store_put(struct stmk_store *store, unsigned long first, unsigned long count);
bool stmk_store_trim(struct stmk_store *store, unsigned long keep);
void stmk_store_read(const struct stmk_store *store, u64 offset, void *to, size_t size);
void stmk_store_write(const struct stmk_store *store, u64 offset, const void *from, size_t size);
void stmk_store_copy(const struct stmk_store *store, u64 to, u64 from, size_t size);
bool stmk_store_holds(const struct stmk_store *store, u64 offset, const void *bytes, size_t size);
bool stmk_store_same(const struct stmk_store *store, u64 one, u64 other, size_t size);
int stmk_store_write_user(const struct stmk_store *store, u64 offset, const void __user *from,
			  size_t size);

/* The most pages that may be in use after a claim of this kind. */
static inline unsigned long stmk_store_limit(const struct stmk_store *store, enum stmk_claim claim)
{
	unsigned long share = max(store->max_pages / 64, 2UL);

	return store->max_pages - (STMK_CLAIM_LIVE - claim) * share;
}

/* NULL if no page near it was ever used. */
static inline struct stmk_page *stmk_page_find(const struct stmk_store *store, unsigned long index)
{
	struct stmk_page *leaf = READ_ONCE(store->leaves[index / STMK_LEAF_PAGES]);

	return leaf ? leaf + index % STMK_LEAF_PAGES : NULL;
}

/* NULL unless the page is resident. Without the lock it may go, so only a prefetch can use it. */
static inline void *stmk_page_peek(const struct stmk_store *store, unsigned long index)
{
	const struct stmk_page *page = stmk_page_find(store, index);

	return page ? READ_ONCE(page->addr) : NULL;
}

static inline struct stmk_page *stmk_page(const struct stmk_store *store, unsigned long index)
{
	return store->leaves[index / STMK_LEAF_PAGES] + index % STMK_LEAF_PAGES;
}

/* Good up to the end of the page: neighbours in the store are not neighbours in the kernel. */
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
