// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "heap.h"

#define PREFETCH_CELLS	24

/**
 * struct stmk_span - pages cut into cells of one size
 * @partial: in its class's list while it has a cell to give
 * @first:   its first page, counted from the start of the heap
 * @pages:   how many it has
 * @used:    how many cells are out
 * @cells:   how many fit
 * @size:    of each
 * @free:    a bit for each. A list through the cells would miss the cache at every step.
 */
struct stmk_span {
	struct list_head partial;
	u32 first;
	u32 pages;
	u16 used;
	u16 cells;
	u16 size;
	unsigned long free[];
};

/* Steps of 16 bytes up to 128, then four classes to each doubling. */
static unsigned int size_class(u32 size)
{
	unsigned int shift;

	if (size <= 128)
		return (size + 15) / 16;
	shift = fls(size - 1) - 3;
	return 4 * (shift - 4) + ((size - 1) >> shift) + 1;
}

/* The heap has no pages until range.c gives it some. */
void stmk_heap_init(struct stmk_heap *heap, struct stmk_store *store)
{
	int i;

	heap->store = store;
	for (i = 0; i < STMK_HEAP_CLASSES; i++)
		INIT_LIST_HEAD(&heap->partial[i]);
}

static struct stmk_page *heap_page(const struct stmk_heap *heap, unsigned long index)
{
	return stmk_page(&heap->store->heap, index);
}

void stmk_heap_destroy(struct stmk_heap *heap)
{
	const struct stmk_runs *runs = &heap->runs;
	const struct stmk_page *page;
	struct stmk_span *span;
	unsigned long i = 0;

	while ((i = find_next_bit(runs->taken, runs->nr_pages, i)) < runs->nr_pages) {
		page = stmk_page_find(&heap->store->heap, i);
		span = page ? page->span : NULL;
		i += span ? span->pages : 1;
		kfree(span);
		cond_resched();
	}
}

/*
 * First fit, which keeps the heap low and reuses the pages that are still resident. If no
 * hole is large enough, the heap takes more addresses: holes cost no memory.
 */
static noinline long get_run(struct stmk_heap *heap, unsigned long count, enum stmk_use use)
{
	struct stmk_store *store = heap->store;
	long first;
	int err;

	if (store->nr_used + count > stmk_store_limit(store, use))
		return -ENOSPC;
	first = stmk_runs_find(&heap->runs, count);
	if (first < 0 && heap->runs.nr_pages < store->range) {
		store->lock->wants.range = heap->runs.nr_pages + 1;
		return -ENOMEM;
	}
	err = first < 0 ? first : stmk_store_get(store, &store->heap, first, count, use);
	if (err)
		return err;
	stmk_runs_mark(&heap->runs, first, count, true);
	return first;
}

static noinline void put_run(struct stmk_heap *heap, unsigned long first, unsigned long count)
{
	stmk_runs_mark(&heap->runs, first, count, false);
	stmk_store_put(heap->store, &heap->store->heap, first, count);
}

static void set_span(struct stmk_heap *heap, const struct stmk_span *span, struct stmk_span *to)
{
	u32 i;

	for (i = 0; i < span->pages; i++)
		heap_page(heap, span->first + i)->span = to;
}

static noinline int add_span(struct stmk_heap *heap, u32 size, enum stmk_use use)
{
	unsigned long bytes = ALIGN(size, PAGE_SIZE);
	struct stmk_span *span;
	long first;

	/* The fewest pages that waste no more than an eighth. */
	while (bytes % size > bytes / 8)
		bytes += PAGE_SIZE;
	span = kzalloc(struct_size(span, free, BITS_TO_LONGS(bytes / size)), STMK_GFP_LOCKED);
	if (!span)
		return -ENOMEM;
	first = get_run(heap, bytes >> PAGE_SHIFT, use);
	if (first < 0) {
		kfree(span);
		return first;
	}
	span->first = first;
	span->pages = bytes >> PAGE_SHIFT;
	span->cells = bytes / size;
	span->size = size;
	bitmap_set(span->free, 0, span->cells);
	set_span(heap, span, span);
	list_add(&span->partial, &heap->partial[size_class(size)]);
	return 0;
}

static u32 cell_at(const struct stmk_span *span, u32 index)
{
	return span->first * STMK_CELLS_PER_PAGE + index * (span->size >> STMK_CELL_SHIFT);
}

static inline u32 take_cell(struct stmk_span *span)
{
	unsigned long *word = span->free;
	u32 cell;

	while (!*word)
		word++;
	cell = cell_at(span, (word - span->free) * BITS_PER_LONG + __ffs(*word));
	*word &= *word - 1;
	if (unlikely(++span->used == span->cells))
		list_del(&span->partial);
	return cell;
}

static struct stmk_span *first_span(struct list_head *partial)
{
	return list_first_entry(partial, struct stmk_span, partial);
}

static int alloc_small(struct stmk_heap *heap, u32 size, enum stmk_use use, u32 *cell)
{
	struct list_head *partial = &heap->partial[size_class(size)];
	int err;

	if (unlikely(list_empty(partial))) {
		err = add_span(heap, size, use);
		if (err)
			return err;
	}
	*cell = take_cell(first_span(partial));
	return 0;
}

/* A cell of 32 or 64 bytes never crosses a page; any other may. */
int stmk_heap_alloc(struct stmk_heap *heap, u32 size, enum stmk_use use, u32 *cell)
{
	long ret;

	stmk_lock_assert_held(heap->store->lock);
	size = stmk_heap_round(size);
	if (likely(size <= STMK_HEAP_SMALL_MAX)) {
		ret = alloc_small(heap, size, use, cell);
	} else {
		ret = get_run(heap, size >> PAGE_SHIFT, use);
		if (ret >= 0)
			*cell = ret * STMK_CELLS_PER_PAGE;
	}
	if (ret < 0)
		return ret;
	heap->bytes += size;
	return 0;
}

static bool cursor_has_cell(const struct stmk_heap *heap, const struct stmk_heap_cursor *cursor)
{
	const struct stmk_span *span = cursor->span;

	return cursor->removed == heap->removed && span && span->used != span->cells;
}

/* Picks a new span, and prefetches its free cells, which have long since left the cache. */
static void move_cursor(struct stmk_heap *heap, struct stmk_heap_cursor *cursor,
			struct list_head *partial)
{
	struct stmk_span *span = first_span(partial);
	u32 left = PREFETCH_CELLS, i;
	unsigned long bits;

	*cursor = (struct stmk_heap_cursor){ span, heap->removed };
	list_move_tail(&span->partial, partial);
	prefetchw(partial->next);
	for (i = 0; i < span->cells; i += BITS_PER_LONG)
		for (bits = span->free[i / BITS_PER_LONG]; bits && left; bits &= bits - 1, left--)
			prefetchw(stmk_cell(heap->store, cell_at(span, i + __ffs(bits))));
}

/* The span at @cursor has gone, is full, or has cells of another size than the rounded @size. */
static noinline STMK_HOT int alloc_elsewhere(struct stmk_heap *heap,
					     struct stmk_heap_cursor *cursor, u32 size,
					     enum stmk_use use, u32 *cell)
{
	if (size > STMK_HEAP_SMALL_MAX || list_empty(&heap->partial[size_class(size)]) ||
	    cursor_has_cell(heap, cursor))
		return stmk_heap_alloc(heap, size, use, cell);
	move_cursor(heap, cursor, &heap->partial[size_class(size)]);
	*cell = take_cell(cursor->span);
	heap->bytes += size;
	return 0;
}

/* As stmk_heap_alloc(), but from the span at @cursor if that has a cell of the right size. */
STMK_HOT int stmk_heap_alloc_at(struct stmk_heap *heap, struct stmk_heap_cursor *cursor, u32 size,
				enum stmk_use use, u32 *cell)
{
	stmk_lock_assert_held(heap->store->lock);
	size = stmk_heap_round(size);
	if (unlikely(!cursor_has_cell(heap, cursor) || cursor->span->size != size))
		return alloc_elsewhere(heap, cursor, size, use, cell);
	*cell = take_cell(cursor->span);
	heap->bytes += size;
	return 0;
}

/*
 * Takes a free cell of a larger class, which may cross a page. When objects shrink in a
 * full region, their old cells become free, but there is no page for their new class.
 */
bool stmk_heap_take_larger(struct stmk_heap *heap, u32 size, u32 *cell)
{
	unsigned int class;

	stmk_lock_assert_held(heap->store->lock);
	size = stmk_heap_round(size);
	for (class = size_class(size); class < STMK_HEAP_CLASSES; class++) {
		if (list_empty(&heap->partial[class]))
			continue;
		*cell = take_cell(first_span(&heap->partial[class]));
		heap->bytes += size;
		return true;
	}
	return false;
}

static noinline void remove_span(struct stmk_heap *heap, struct stmk_span *span)
{
	list_del(&span->partial);
	heap->removed++;
	set_span(heap, span, NULL);
	put_run(heap, span->first, span->pages);
	kfree(span);
}

void stmk_heap_free(struct stmk_heap *heap, u32 cell, u32 size)
{
	struct stmk_span *span;

	stmk_lock_assert_held(heap->store->lock);
	size = stmk_heap_round(size);
	heap->bytes -= size;
	if (size > STMK_HEAP_SMALL_MAX) {
		put_run(heap, cell / STMK_CELLS_PER_PAGE, size >> PAGE_SHIFT);
		return;
	}

	span = heap_page(heap, cell / STMK_CELLS_PER_PAGE)->span;
	if (span->used-- == span->cells)
		list_add_tail(&span->partial, &heap->partial[size_class(span->size)]);
	__set_bit((cell - cell_at(span, 0)) / (span->size >> STMK_CELL_SHIFT), span->free);
	if (unlikely(!span->used))
		remove_span(heap, span);
}
