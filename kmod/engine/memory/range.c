// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "range.h"

/* All the arrays for one size of the range, in one allocation. */
struct stmk_arrays {
	struct stmk_arrays *older;
	unsigned long words[];
};

static size_t leaf_words(unsigned long nr_pages)
{
	return DIV_ROUND_UP(nr_pages, STMK_LEAF_PAGES);
}

static size_t arrays_bytes(unsigned long heap_pages)
{
	unsigned long table_pages = stmk_store_table_pages(heap_pages);
	size_t words = leaf_words(heap_pages) + 2 * BITS_TO_LONGS(heap_pages) +
		       leaf_words(table_pages) + 2 * BITS_TO_LONGS(table_pages);

	return sizeof(struct stmk_arrays) + words * sizeof(long) + stmk_runs_tree_bytes(heap_pages);
}

/* Takes @words from *@next, and copies the @old_words at @old to their start. */
static void *carve(unsigned long **next, size_t words, const void *old, size_t old_words)
{
	void *array = *next;

	if (old_words)
		memcpy(array, old, old_words * sizeof(long));
	*next += words;
	return array;
}

static void extend_area(struct stmk_area *area, unsigned long nr_pages, unsigned long **next)
{
	void *leaves = carve(next, leaf_words(nr_pages), area->leaves, leaf_words(area->nr_pages));

	area->idle = carve(next, BITS_TO_LONGS(nr_pages), area->idle,
			   BITS_TO_LONGS(area->nr_pages));
	/* Pairs with the load in stmk_page_find(), which may come without the lock. */
	smp_store_release(&area->leaves, leaves);
	/* Pairs with the acquire in stmk_table_entries(). */
	smp_store_release(&area->nr_pages, nr_pages);
}

static void install(struct stmk_range *range, struct stmk_heap *heap, struct stmk_table *table,
		    unsigned long nr_pages)
{
	unsigned long table_pages = stmk_store_table_pages(nr_pages);
	unsigned long *next = range->arrays->words, *taken;
	struct stmk_store *store = heap->store;

	table->full = carve(&next, BITS_TO_LONGS(table_pages), table->full,
			    BITS_TO_LONGS(store->table.nr_pages));
	extend_area(&store->table, table_pages, &next);
	extend_area(&store->heap, nr_pages, &next);
	taken = carve(&next, BITS_TO_LONGS(nr_pages), NULL, 0);
	stmk_runs_extend(&heap->runs, nr_pages, taken, (void *)next);

	/* The first page stays a hole, so that cell 0 reads as an absent version. */
	stmk_runs_mark(&heap->runs, 0, 1, true);
	/* A member that maps only this far must find all of each object that starts here. */
	if (nr_pages < store->range) {
		stmk_runs_mark(&heap->runs, nr_pages - 1, 1, true);
		range->nr_guards++;
	}
}

/*
 * Makes the heap cover @nr_pages, or as many as the host has addresses for, and the table as
 * much as that needs. It drops the lock to allocate. Outgrown arrays cannot be freed, so the
 * size at least doubles.
 */
int stmk_range_grow(struct stmk_range *range, struct stmk_heap *heap, struct stmk_table *table,
		    unsigned long nr_pages)
{
	struct stmk_store *store = heap->store;
	unsigned long had = store->heap.nr_pages;
	struct stmk_arrays *arrays;
	size_t bytes;
	int err;

	stmk_lock_assert_held(store->lock);
	if (had >= min(nr_pages, store->range))
		return 0;
	nr_pages = min(max(nr_pages, 2 * had), store->range);
	bytes = arrays_bytes(nr_pages);
	stmk_unlock(store->lock);
	arrays = kvcalloc(1, bytes, STMK_GFP);
	stmk_lock(store->lock);
	if (!arrays)
		return -ENOMEM;
	/* Another task may have been here meanwhile. */
	if (store->heap.nr_pages >= nr_pages) {
		stmk_lock_free(store->lock, arrays);
		return 0;
	}
	err = stmk_env_add_overhead(store->env, bytes >> PAGE_SHIFT, true);
	if (err) {
		stmk_lock_free(store->lock, arrays);
		return err;
	}
	arrays->older = range->arrays;
	range->arrays = arrays;
	install(range, heap, table, nr_pages);
	return 0;
}

void stmk_range_destroy(struct stmk_range *range)
{
	struct stmk_arrays *arrays;

	while ((arrays = range->arrays)) {
		range->arrays = arrays->older;
		kvfree(arrays);
	}
}
