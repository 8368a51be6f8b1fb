/* SPDX-License-Identifier: MIT */
/* The memory of a local region's store. Pages are the engine's, and numbered as it does. */
#ifndef STMK_LOCAL_PAGES_H
#define STMK_LOCAL_PAGES_H

#include "host.h"

/* Enough for a part of STMK_REGION_MAX. */
#define STMK_PART_SPANS	128

/**
 * struct stmk_span - a run of pages that is mapped, and dumped, as one
 * @at:    its first page, for the engine; NULL while no page is in use
 * @bytes: its length
 * @used:  the pages that the engine has
 */
struct stmk_span {
	char *at;
	size_t bytes;
	unsigned long used;
};

/**
 * struct stmk_part - the header with the table, or the heap; each fills from its start
 * @first: its first page
 * @open:  how many of its pages are accessible
 * @spans: in order
 */
struct stmk_part {
	unsigned long first;
	unsigned long open;
	struct stmk_span spans[STMK_PART_SPANS];
};

/**
 * struct stmk_pages - a store
 * @store:  the engine's mapping of all of it; NULL if each span is a mapping of its own
 * @view:   the readers' mapping of the same pages; NULL likewise
 * @range:  the largest max_bytes that it has addresses for
 * @count:  its length in pages
 * @extent: how much of @view can be read
 * @table:  the first part
 * @heap:   the second
 */
struct stmk_pages {
	char *store;
	char *view;
	u64 range;
	unsigned long count;
	struct stmk_extent extent;
	struct stmk_part table;
	struct stmk_part heap;
};

/* @pages must be zeroed. There is no @view if @plain, or if it cannot be mapped. */
void stmk_pages_init(struct stmk_pages *pages, u64 max_bytes, bool plain);
/* Call once the engine has said where the heap starts, and before it takes a page there. */
int stmk_pages_set_heap(struct stmk_pages *pages, unsigned long first);
void stmk_pages_destroy(struct stmk_pages *pages);
/* Gives a page of zeros, or an ERR_PTR(). */
void *stmk_pages_add(struct stmk_pages *pages, unsigned long index);
void stmk_pages_remove(struct stmk_pages *pages, unsigned long index, unsigned long count);

#endif
