/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A cache that keeps a region full: it evicts its oldest item whenever a new one does not fit.
 * It runs on a handle of its own, so a body can use it to fill the region around itself.
 */
#ifndef CACHE_H
#define CACHE_H

#include <stdbool.h>
#include <stmk.h>

#define CACHE_ITEM_BYTES	4000
#define CACHE_ITEMS_MAX		8192

/**
 * struct cache - items are numbered from 0, and each is filled with the low byte of its number
 * @tx:     its handle
 * @oldest: the first item that has not been evicted
 * @next:   the number of the next item
 * @refs:   a ring of the items
 */
struct cache {
	struct stmk_tx *tx;
	unsigned int oldest;
	unsigned int next;
	stmk_ref refs[CACHE_ITEMS_MAX];
};

void cache_open(struct cache *cache, struct stmk_region *region);
void cache_close(struct cache *cache);
/* Adds items until one does not fit, and returns how many there are then. */
unsigned int cache_fill(struct cache *cache);
/* Adds @count items, and evicts as needed. Returns the number evicted, or a negative errno. */
int cache_turn_over(struct cache *cache, unsigned int count);
stmk_ref cache_ref(const struct cache *cache, unsigned int item);
bool cache_item_is_whole(const void *data, unsigned int item);

#endif /* CACHE_H */
