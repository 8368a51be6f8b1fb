// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <string.h>

#include "cache.h"
#include "test_region.h"

void cache_open(struct cache *cache, struct stmk_region *region)
{
	cache->tx = test_tx_open(region);
	cache->oldest = 0;
	cache->next = 0;
}

void cache_close(struct cache *cache)
{
	stmk_tx_close(cache->tx);
}

stmk_ref cache_ref(const struct cache *cache, unsigned int item)
{
	return cache->refs[item % CACHE_ITEMS_MAX];
}

static int put(struct cache *cache)
{
	stmk_ref ref = 0;
	void *data;
	int err;

	test_must(stmk_begin(cache->tx, STMK_RESTART), "stmk_begin");
	data = stmk_alloc(cache->tx, CACHE_ITEM_BYTES, &ref);
	if (data)
		memset(data, cache->next, CACHE_ITEM_BYTES);
	err = stmk_commit(cache->tx);
	if (!err)
		cache->refs[cache->next++ % CACHE_ITEMS_MAX] = ref;
	return err;
}

static int evict(struct cache *cache)
{
	int err;

	if (cache->oldest == cache->next)
		return -ENOSPC;
	test_must(stmk_begin(cache->tx, STMK_RESTART), "stmk_begin");
	stmk_free(cache->tx, cache_ref(cache, cache->oldest));
	err = stmk_commit(cache->tx);
	cache->oldest += !err;
	return err;
}

unsigned int cache_fill(struct cache *cache)
{
	int err;

	do {
		err = put(cache);
	} while (!err);
	test_must(err == -ENOSPC ? 0 : err, "filling the cache");
	return cache->next - cache->oldest;
}

int cache_turn_over(struct cache *cache, unsigned int count)
{
	unsigned int oldest = cache->oldest, end = cache->next + count;
	int err = 0;

	while (cache->next != end && !err) {
		err = put(cache);
		if (err == -ENOSPC)
			err = evict(cache);
	}
	return err ?: (int)(cache->oldest - oldest);
}

bool cache_item_is_whole(const void *data, unsigned int item)
{
	const unsigned char *bytes = data;

	return bytes && bytes[0] == (unsigned char)item &&
	       !memcmp(bytes, bytes + 1, CACHE_ITEM_BYTES - 1);
}
