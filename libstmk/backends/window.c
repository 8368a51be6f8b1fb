// SPDX-License-Identifier: MIT
/*
 * A store has addresses for the largest region that it could become. Mapping them all would fail
 * in a 32-bit process, under valgrind or with RLIMIT_AS. So only the parts in use are mapped, and
 * they are mapped afresh when they grow.
 *
 * The program may still hold pointers into an older mapping, so all of them stay until the region
 * is closed. The store at least doubles each time, so they are few.
 */
#include <stdlib.h>
#include <sys/mman.h>

#include "backends/window.h"
#include "util/thread.h"

struct stmk_mapping {
	struct stmk_window window;
	const struct stmk_header *header;
	struct stmk_mapping *older;
};

static const void *map(const struct stmk_region *region, uint64_t offset, uint64_t bytes)
{
	void *at = bytes > SIZE_MAX ? MAP_FAILED :
		   mmap(NULL, bytes, PROT_READ, MAP_SHARED, region->fd, STMK_OFFSET_STORE + offset);

	return at == MAP_FAILED ? NULL : at;
}

static void unmap(struct stmk_mapping *mapping)
{
	if (mapping->window.heap)
		munmap((void *)mapping->window.heap, mapping->window.heap_bytes);
	if (mapping->header)
		munmap((void *)mapping->header,
		       mapping->header->table + mapping->window.table_bytes);
	free(mapping);
}

static struct stmk_window in_use(const struct stmk_region *region, const struct stmk_header *header)
{
	/* An older module reports no sizes, and uses all of its store. */
	return (struct stmk_window){
		.table_bytes = READ_ONCE(header->table_bytes) ?: header->heap - header->table,
		.heap_bytes = READ_ONCE(header->heap_bytes) ?:
			      region->info.store_bytes - header->heap,
	};
}

static struct stmk_mapping *map_in_use(const struct stmk_region *region,
				       const struct stmk_header *header)
{
	struct stmk_mapping *mapping = calloc(1, sizeof(*mapping));
	struct stmk_window *window;

	if (!mapping)
		return NULL;
	window = &mapping->window;
	*window = in_use(region, header);
	mapping->header = map(region, 0, header->table + window->table_bytes);
	window->heap = map(region, header->heap, window->heap_bytes);
	if (!mapping->header || !window->heap) {
		unmap(mapping);
		return NULL;
	}
	window->table = (const void *)mapping->header + header->table;
	return mapping;
}

/* Sets @region->store, unless the store cannot be mapped. Reads then fall back to ioctls. */
void stmk_window_open(struct stmk_region *region)
{
	const struct stmk_header *header = map(region, 0, sizeof(*header));

	if (!header)
		return;
	region->mappings = map_in_use(region, header);
	munmap((void *)header, sizeof(*header));
	if (region->mappings)
		region->store = region->mappings->header;
}

/* Adds a mapping after @newest, unless another thread has done so first. */
static int grow(struct stmk_region *region, struct stmk_mapping *newest)
{
	struct stmk_mapping *mapping = map_in_use(region, region->store);

	if (!mapping)
		return -ENOMEM;
	mapping->older = newest;
	if (!__atomic_compare_exchange_n(&region->mappings, &newest, mapping, false,
					 __ATOMIC_RELEASE, __ATOMIC_RELAXED))
		unmap(mapping);
	return 0;
}

int stmk_window_measure(struct stmk_region *region, struct stmk_window *window)
{
	struct stmk_window wanted = in_use(region, region->store);
	struct stmk_mapping *newest;
	bool was_busy;
	int err;

	do {
		/* Pairs with the release in grow(). */
		newest = smp_load_acquire(&region->mappings);
		*window = newest->window;
		if (window->table_bytes >= wanted.table_bytes &&
		    window->heap_bytes >= wanted.heap_bytes)
			return 0;
		/* A signal handler must not jump out of malloc(). */
		was_busy = stmk_thread_begin_busy();
		err = grow(region, newest);
		stmk_thread_end_busy(was_busy);
	} while (!err || READ_ONCE(region->mappings) != newest);
	return err;
}

void stmk_window_close(struct stmk_region *region)
{
	struct stmk_mapping *mapping;

	while ((mapping = region->mappings)) {
		region->mappings = mapping->older;
		unmap(mapping);
	}
}
