// SPDX-License-Identifier: MIT
/*
 * A store is usually one piece of shared memory, mapped twice: writable for the engine
 * and read-only for readers. fork() copies no page tables for such memory. But a core
 * dump and mlockall() fill in every page that they can reach, so only what the engine
 * has come to is accessible, and only the spans that it is using are dumped.
 *
 * If there are no addresses for all of it, each span is mapped when it is needed, and
 * the library reads by calls to the engine.
 */
#include "engine/memory/store.h"
#include "util/mapping.h"
#include "pages.h"

/* A span has at least 64 pages. Further on it has up to an eighth of those before it. */
#define SPAN_SHIFT_MIN	6
#define SPAN_STEP_BITS	3

/* A span, and where it lies in the store. */
struct place {
	struct stmk_part *part;
	struct stmk_span *span;
	unsigned long first;
	unsigned long end;
};

static struct place locate(struct stmk_pages *pages, unsigned long index)
{
	bool in_heap = index >= pages->heap.first;
	struct stmk_part *part = in_heap ? &pages->heap : &pages->table;
	unsigned long offset = index - part->first;
	int shift = max(fls(offset) - SPAN_STEP_BITS - 1, SPAN_SHIFT_MIN);
	unsigned long first = part->first + (offset >> shift << shift);
	unsigned long number = ((shift - SPAN_SHIFT_MIN) << SPAN_STEP_BITS) + (offset >> shift);

	return (struct place){
		.part = part,
		.span = &part->spans[number],
		.first = first,
		.end = min(first + BIT(shift), in_heap ? pages->count : pages->heap.first),
	};
}

/* Calls mprotect() or madvise() on the machine's pages that hold the engine's. */
static int apply(int (*call)(void *, size_t, int), char *mapping, unsigned long first,
		 unsigned long end, int arg)
{
	size_t from = (first << PAGE_SHIFT) & -(size_t)getpagesize();

	return call(mapping + from, (end << PAGE_SHIFT) - from, arg);
}

/* Makes a part accessible up to the page @end. It stays so, since readers follow stale links. */
static int extend(struct stmk_pages *pages, struct stmk_part *part, unsigned long end)
{
	unsigned long first = part->first + part->open;

	if (end <= first)
		return 0;
	if (apply(mprotect, pages->store, first, end, PROT_READ | PROT_WRITE) ||
	    (pages->view != pages->store && apply(mprotect, pages->view, first, end, PROT_READ)))
		return stmk_mapping_error();
	part->open = end - part->first;
	/* Pairs with a reader's acquire: the pages are accessible by the time that it tries. */
	smp_store_release(part == &pages->heap ? &pages->extent.heap : &pages->extent.table,
			  (u64)part->open << PAGE_SHIFT);
	return 0;
}

static int open_span(struct stmk_pages *pages, const struct place *place)
{
	size_t bytes = (place->end - place->first) << PAGE_SHIFT;
	char *at;
	int err;

	if (pages->store) {
		err = extend(pages, place->part, place->end);
		if (err)
			return err;
		apply(madvise, pages->view, place->first, place->end, MADV_DODUMP);
		at = pages->store + (place->first << PAGE_SHIFT);
	} else {
		at = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		if (at == MAP_FAILED)
			return stmk_mapping_error();
		/* A child cannot use the region, and has no pointers into it. */
		madvise(at, bytes, MADV_DONTFORK);
	}
	place->span->at = at;
	place->span->bytes = bytes;
	return 0;
}

static void close_span(struct stmk_pages *pages, const struct place *place)
{
	if (pages->store)
		apply(madvise, pages->view, place->first, place->end, MADV_DONTDUMP);
	else
		munmap(place->span->at, place->span->bytes);
	place->span->at = NULL;
}

void *stmk_pages_add(struct stmk_pages *pages, unsigned long index)
{
	struct place place = locate(pages, index);
	int err = place.span->at ? 0 : open_span(pages, &place);

	if (err)
		return ERR_PTR(err);
	place.span->used++;
	return place.span->at + ((index - place.first) << PAGE_SHIFT);
}

/* The kernel removes no pages through a locked mapping, so this makes one that is not. */
static bool remove_locked(char *start, size_t bytes)
{
	void *alias = mremap(start, 0, bytes, MREMAP_MAYMOVE);
	bool removed;

	if (alias == MAP_FAILED)
		return false;
	removed = !munlock(alias, bytes) && !madvise(alias, bytes, MADV_REMOVE);
	munmap(alias, bytes);
	return removed;
}

static bool give_back(const struct stmk_pages *pages, char *start, size_t bytes)
{
	if (((uintptr_t)start | bytes) % getpagesize())
		return false;
	if (!pages->store)
		return !madvise(start, bytes, MADV_DONTNEED_LOCKED);
	return !madvise(start, bytes, MADV_REMOVE) ||
	       (errno == EINVAL && remove_locked(start, bytes));
}

void stmk_pages_remove(struct stmk_pages *pages, unsigned long index, unsigned long count)
{
	struct place place;
	unsigned long run;
	char *start;

	for (; count; index += run, count -= run) {
		place = locate(pages, index);
		run = min(count, place.end - index);
		start = place.span->at + ((index - place.first) << PAGE_SHIFT);
		if (!give_back(pages, start, run << PAGE_SHIFT))
			memset(start, 0, run << PAGE_SHIFT);
		place.span->used -= run;
		if (!place.span->used)
			close_span(pages, &place);
	}
}

/* The addresses that this process's stores have taken, in MiB. */
static unsigned long reserved_mib;

static unsigned long mib_of(const struct stmk_pages *pages)
{
	return 2 * pages->count / (SZ_1M / PAGE_SIZE);
}

static void unmap_whole(struct stmk_pages *pages)
{
	if (pages->view != pages->store)
		munmap(pages->view, pages->count << PAGE_SHIFT);
	munmap(pages->store, pages->count << PAGE_SHIFT);
	__atomic_sub_fetch(&reserved_mib, mib_of(pages), __ATOMIC_RELAXED);
	pages->store = NULL;
	pages->view = NULL;
}

static void set_range(struct stmk_pages *pages, u64 range)
{
	pages->range = range;
	pages->count = stmk_store_bytes(range) >> PAGE_SHIFT;
	pages->heap.first = pages->count;
}

static bool map_whole(struct stmk_pages *pages, u64 range)
{
	u64 bytes = stmk_store_bytes(range);
	char *store = bytes > SIZE_MAX ? MAP_FAILED : stmk_mapping_reserve(bytes, MAP_SHARED);

	if (store == MAP_FAILED)
		return false;
	set_range(pages, range);
	__atomic_add_fetch(&reserved_mib, mib_of(pages), __ATOMIC_RELAXED);
	madvise(store, bytes, MADV_DONTDUMP);
	pages->store = store;
	pages->view = mremap(store, 0, bytes, MREMAP_MAYMOVE);
	/* Valgrind refuses a second mapping; all that is lost is the protection. */
	if (pages->view == MAP_FAILED)
		pages->view = store;
	/* A policy may allow the addresses, and yet not their use. */
	if (extend(pages, &pages->table, 1))
		unmap_whole(pages);
	return pages->store;
}

/* Stores may take a sixteenth of the address space, whose size a stack's address shows. */
static bool can_spare(u64 range)
{
	u64 taken = (u64)READ_ONCE(reserved_mib) * SZ_1M + 2 * stmk_store_bytes(range);

	return taken < (uintptr_t)__builtin_frame_address(0) / 16;
}

/* The mappings cannot move, so they have room for the largest region where that is cheap. */
void stmk_pages_init(struct stmk_pages *pages, u64 max_bytes, bool plain)
{
	if (!plain && can_spare(STMK_REGION_MAX) && map_whole(pages, STMK_REGION_MAX))
		return;
	if (!plain && map_whole(pages, min_t(u64, 2 * max_bytes, STMK_REGION_MAX)))
		return;
	set_range(pages, STMK_REGION_MAX);
}

int stmk_pages_set_heap(struct stmk_pages *pages, unsigned long first)
{
	pages->heap.first = first;
	/* The engine never takes the heap's first page, but readers look there. */
	return pages->store ? extend(pages, &pages->heap, first + 1) : 0;
}

static void unmap_spans(const struct stmk_part *part)
{
	const struct stmk_span *span;

	for (span = part->spans; span < part->spans + STMK_PART_SPANS; span++)
		if (span->at)
			munmap(span->at, span->bytes);
}

void stmk_pages_destroy(struct stmk_pages *pages)
{
	if (pages->store) {
		unmap_whole(pages);
	} else {
		unmap_spans(&pages->table);
		unmap_spans(&pages->heap);
	}
}
