/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The addresses that a region's store uses. They start out as few as max_bytes needs, and
 * grow when the region is resized, or when no hole in the heap is large enough for an object.
 */
#ifndef STMK_ENGINE_MEMORY_RANGE_H
#define STMK_ENGINE_MEMORY_RANGE_H

#include "heap.h"
#include "table.h"

/**
 * struct stmk_range - what covers those addresses
 * @arrays:    the arrays that describe each page, with the outgrown ones behind them
 * @nr_guards: heap pages that are never used, so that no object crosses an earlier end
 */
struct stmk_range {
	struct stmk_arrays *arrays;
	u32 nr_guards;
};

int stmk_range_grow(struct stmk_range *range, struct stmk_heap *heap, struct stmk_table *table,
		    unsigned long nr_pages);
void stmk_range_destroy(struct stmk_range *range);

#endif
