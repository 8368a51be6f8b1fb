// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "store.h"

/* An object takes a cell of at least this size, which bounds the table. */
#define SMALLEST_CELL	32
/* Pages that one call gives back, so that the lock is not held for long. */
#define TRIM_BATCH	1024
/* Unmapping a run visits every mapping, so even a short run counts as this many pages. */
#define TRIM_RUN	32UL

static unsigned long max_pages(u64 max_bytes)
{
	/* With large pages the smallest region needs more than was asked for. */
	return max_t(u64, max_bytes >> PAGE_SHIFT, 16);
}

static unsigned long table_pages(u64 max_bytes)
{
	u64 entries = (u64)max_pages(max_bytes) * (PAGE_SIZE / SMALLEST_CELL);

	return DIV_ROUND_UP((entries + STMK_NAME_BUCKETS) * sizeof(u64), PAGE_SIZE);
}

/* The length of the mapping, of which at most @max_bytes is ever resident. */
u64 stmk_store_bytes(u64 max_bytes)
{
	return (1ULL + table_pages(max_bytes) + max_pages(max_bytes)) << PAGE_SHIFT;
}

int stmk_store_init(struct stmk_store *store, struct stmk_env *env, struct mutex *lock,
		    u64 max_bytes)
{
	store->env = env;
	store->lock = lock;
	store->table = 1;
	store->heap = store->table + table_pages(max_bytes);
	store->max_pages = max_pages(max_bytes);
	store->nr_pages = store->heap + store->max_pages;
	store->leaves = kvcalloc(DIV_ROUND_UP(store->nr_pages, STMK_LEAF_PAGES),
				 sizeof(*store->leaves), STMK_GFP);
	store->idle = kvcalloc(BITS_TO_LONGS(store->nr_pages), sizeof(long), STMK_GFP);
	if (!store->leaves || !store->idle)
		return -ENOMEM;
	return stmk_store_get(store, 0, 1, STMK_USE_LIVE);
}

/* The host frees the pages themselves. */
void stmk_store_destroy(struct stmk_store *store)
{
	unsigned long i;

	for (i = 0; store->leaves && i * STMK_LEAF_PAGES < store->nr_pages; i++)
		kfree(store->leaves[i]);
	kvfree(store->leaves);
	kvfree(store->idle);
}

static int add_leaf(struct stmk_store *store, struct stmk_page **leaf, enum stmk_use use)
{
	struct stmk_page *new = kcalloc(STMK_LEAF_PAGES, sizeof(*new), STMK_GFP);
	int err = new ? stmk_env_add_overhead(store->env, use == STMK_USE_GROW) : -ENOMEM;

	if (err)
		kfree(new);
	else	/* pairs with the load in stmk_page_find(): a peek finds the leaf zeroed */
		smp_store_release(leaf, new);
	return err;
}

/* Returns 1 if the page is new, 0 if it was idle, or an error. */
static int get_page_at(struct stmk_store *store, unsigned long index, enum stmk_use use)
{
	struct stmk_page **leaf = &store->leaves[index / STMK_LEAF_PAGES];
	void *addr;
	int err;

	if (__test_and_clear_bit(index, store->idle)) {
		store->nr_idle--;
		store->nr_used++;
		return 0;
	}
	err = *leaf ? 0 : add_leaf(store, leaf, use);
	if (err)
		return err;
	if (store->nr_used + store->nr_idle >= store->max_pages)
		stmk_store_trim(store, 0);
	addr = stmk_env_add_page(store->env, index, use == STMK_USE_GROW);
	if (IS_ERR(addr))
		return PTR_ERR(addr);
	WRITE_ONCE(stmk_page(store, index)->addr, addr);
	store->nr_used++;
	return 1;
}

/* Takes unused pages into use. They hold zeros, or what this region last left in them. */
int stmk_store_get(struct stmk_store *store, unsigned long first, unsigned long count,
		   enum stmk_use use)
{
	bool added = false;
	unsigned long i;
	int ret = 0;

	lockdep_assert_held(store->lock);
	if (store->nr_used + count > stmk_store_limit(store, use))
		return -ENOSPC;
	for (i = 0; i < count; i++) {
		ret = get_page_at(store, first + i, use);
		if (ret < 0)
			break;
		added |= ret;
	}
	/* Show them even after a failure: they become idle, and idle pages are not shown again. */
	if (added)
		stmk_env_show_pages(store->env, first, i);
	if (ret >= 0)
		return 0;
	stmk_store_put(store, first, i);
	return ret;
}

void stmk_store_put(struct stmk_store *store, unsigned long first, unsigned long count)
{
	lockdep_assert_held(store->lock);
	bitmap_set(store->idle, first, count);
	store->nr_used -= count;
	store->nr_idle += count;
}

/* Gives back a batch of idle pages. Returns true while more than @keep remain. */
bool stmk_store_trim(struct stmk_store *store, unsigned long keep)
{
	unsigned long left = TRIM_BATCH, first = 0, count, i;

	lockdep_assert_held(store->lock);
	while (store->nr_idle > keep && left) {
		first = find_next_bit(store->idle, store->nr_pages, first);
		count = min3(left, store->nr_idle - keep, store->nr_pages - first);
		count = find_next_zero_bit(store->idle, first + count, first) - first;
		for (i = 0; i < count; i++)
			WRITE_ONCE(stmk_page(store, first + i)->addr, NULL);
		bitmap_clear(store->idle, first, count);
		stmk_env_remove_pages(store->env, first, count);
		store->nr_idle -= count;
		left -= min(left, max(count, TRIM_RUN));
	}
	return store->nr_idle > keep;
}

static size_t within_page(u64 offset, size_t size)
{
	return min_t(size_t, size, PAGE_SIZE - offset % PAGE_SIZE);
}

void stmk_store_read(const struct stmk_store *store, u64 offset, void *to, size_t size)
{
	size_t n;

	for (; size; offset += n, to += n, size -= n) {
		n = within_page(offset, size);
		memcpy(to, stmk_store_at(store, offset), n);
	}
}

void stmk_store_write(const struct stmk_store *store, u64 offset, const void *from, size_t size)
{
	size_t n;

	for (; size; offset += n, from += n, size -= n) {
		n = within_page(offset, size);
		memcpy(stmk_store_at(store, offset), from, n);
	}
}

void stmk_store_copy(const struct stmk_store *store, u64 to, u64 from, size_t size)
{
	size_t n;

	for (; size; to += n, from += n, size -= n) {
		n = within_page(from, size);
		stmk_store_write(store, to, stmk_store_at(store, from), n);
	}
}

bool stmk_store_holds(const struct stmk_store *store, u64 offset, const void *bytes, size_t size)
{
	size_t n;

	for (; size; offset += n, bytes += n, size -= n) {
		n = within_page(offset, size);
		if (memcmp(stmk_store_at(store, offset), bytes, n))
			return false;
	}
	return true;
}

bool stmk_store_same(const struct stmk_store *store, u64 one, u64 other, size_t size)
{
	size_t n;

	for (; size; one += n, other += n, size -= n) {
		n = within_page(other, size);
		if (!stmk_store_holds(store, one, stmk_store_at(store, other), n))
			return false;
	}
	return true;
}

/* May fault, so never under the region's lock. */
int stmk_store_write_user(const struct stmk_store *store, u64 offset, const void __user *from,
			  size_t size)
{
	size_t n;

	for (; size; offset += n, from += n, size -= n) {
		n = within_page(offset, size);
		if (copy_from_user(stmk_store_at(store, offset), from, n))
			return -EFAULT;
	}
	return 0;
}
