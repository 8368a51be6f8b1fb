// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "store.h"

/* An object takes a cell of at least this size, which bounds the table. */
#define SMALLEST_CELL	32
/* Pages that one call gives back, so that the lock is not held for long. */
#define TRIM_BATCH	1024
/* Unmapping a run visits every mapping, so even a short run counts as this many pages. */
#define TRIM_RUN	32UL
/* The most pages that one allocation may have the host clear under the lock. */
#define CLEAR_MAX	32

/* With large pages, the smallest region needs more than was asked for. */
unsigned long stmk_store_pages(u64 max_bytes)
{
	return max_t(u64, max_bytes >> PAGE_SHIFT, 16);
}

/* The pages that the table needs for as many objects as fit in @heap_pages. */
unsigned long stmk_store_table_pages(unsigned long heap_pages)
{
	u64 entries = (u64)heap_pages * (PAGE_SIZE / SMALLEST_CELL);

	return DIV_ROUND_UP((entries + STMK_NAME_BUCKETS) * sizeof(u64), PAGE_SIZE);
}

/* The length of a mapping in which a region can grow to @range bytes. */
u64 stmk_store_bytes(u64 range)
{
	unsigned long pages = stmk_store_pages(range);

	return (1ULL + stmk_store_table_pages(pages) + pages) << PAGE_SHIFT;
}

/* Needs no lock. Gives the header's page or an ERR_PTR(). The areas cover no page yet. */
void *stmk_store_init(struct stmk_store *store, struct stmk_env *env, struct stmk_lock *lock,
		      u64 max_bytes)
{
	int err = stmk_env_stock(env, 1);

	store->env = env;
	store->lock = lock;
	store->range = stmk_store_pages(stmk_env_range(env));
	store->table.first = 1;
	store->heap.first = 1 + stmk_store_table_pages(store->range);
	store->max_pages = stmk_store_pages(max_bytes);
	store->nr_used = 1;
	return err ? ERR_PTR(err) : stmk_env_add_page(env, 0, 0);
}

static void free_leaves(const struct stmk_area *area)
{
	unsigned long i;

	for (i = 0; i * STMK_LEAF_PAGES < area->nr_pages; i++)
		kfree(area->leaves[i]);
}

/* The host frees the pages themselves, and range.c the arrays. */
void stmk_store_destroy(struct stmk_store *store)
{
	free_leaves(&store->table);
	free_leaves(&store->heap);
}

static int add_leaf(struct stmk_store *store, struct stmk_page **leaf, bool grows)
{
	struct stmk_page *new = kcalloc(STMK_LEAF_PAGES, sizeof(*new), STMK_GFP_LOCKED);
	int err = new ? stmk_env_add_overhead(store->env, 1, grows) : -ENOMEM;

	if (err)
		kfree(new);
	else	/* pairs with the load in stmk_page_find(): a peek finds the leaf zeroed */
		smp_store_release(leaf, new);
	return err;
}

static int get_page_at(struct stmk_store *store, struct stmk_area *area, unsigned long index,
		       unsigned int flags)
{
	struct stmk_page **leaf = &area->leaves[index / STMK_LEAF_PAGES];
	void *addr;
	int err;

	if (__test_and_clear_bit(index, area->idle)) {
		store->nr_idle--;
		store->nr_used++;
		return 0;
	}
	if (store->nr_used + store->nr_idle >= stmk_store_limit(store, STMK_USE_LIVE))
		stmk_store_trim(store, 0);
	addr = stmk_env_add_page(store->env, area->first + index, flags);
	if (IS_ERR(addr))
		return PTR_ERR(addr);
	/* The page comes first, because a cgroup at its limit can refuse that but not the leaf. */
	err = *leaf ? 0 : add_leaf(store, leaf, flags & STMK_PAGE_GROWS);
	if (err) {
		stmk_env_remove_pages(store->env, area->first + index, 1);
		return err;
	}
	WRITE_ONCE(stmk_page(area, index)->addr, addr);
	store->hiding = true;
	store->nr_used++;
	return 0;
}

static unsigned long count_absent(const struct stmk_area *area, unsigned long first,
				  unsigned long end)
{
	unsigned long count = 0;

	for (; first < end; first++)
		count += !test_bit(first, area->idle);
	return count;
}

/* Takes unused pages into use. They hold zeros, or what this region last left in them. */
int stmk_store_get(struct stmk_store *store, struct stmk_area *area, unsigned long first,
		   unsigned long count, enum stmk_use use)
{
	unsigned int flags = (use == STMK_USE_GROW ? STMK_PAGE_GROWS : 0) |
			     (store->urgent ? STMK_PAGE_URGENT : 0) |
			     (count > CLEAR_MAX ? STMK_PAGE_STOCKED : 0);
	unsigned long i;
	int err;

	stmk_lock_assert_held(store->lock);
	if (store->nr_used + count > stmk_store_limit(store, use))
		return -ENOSPC;
	for (i = 0; i < count; i++) {
		err = get_page_at(store, area, first + i, flags);
		if (!err)
			continue;
		stmk_store_put(store, area, first, i);
		if (err != -EAGAIN)
			return err;
		store->lock->wants.pages = count_absent(area, first + i, first + count);
		return -ENOMEM;
	}
	return 0;
}

void stmk_store_put(struct stmk_store *store, struct stmk_area *area, unsigned long first,
		    unsigned long count)
{
	stmk_lock_assert_held(store->lock);
	bitmap_set(area->idle, first, count);
	store->nr_used -= count;
	store->nr_idle += count;
}

/* How many more pages are resident than a commit that replaces could have left. */
static unsigned long excess(const struct stmk_store *store)
{
	unsigned long limit = stmk_store_limit(store, STMK_USE_REPLACE);

	return max(store->nr_used + store->nr_idle, limit) - limit;
}

/* Call when a commit that took @count pages for STMK_USE_LOAN has succeeded or failed. */
void stmk_store_end_loan(struct stmk_store *store, unsigned long count)
{
	stmk_lock_assert_held(store->lock);
	store->loaned -= count;
	store->overdrawn = excess(store);
}

/* Gives back idle pages of @area while more than @keep remain. Returns what is @left to do. */
static unsigned long trim_area(struct stmk_store *store, struct stmk_area *area,
			       unsigned long keep, unsigned long left)
{
	unsigned long first = 0, count, i;

	while (store->nr_idle > keep && left) {
		first = find_next_bit(area->idle, area->nr_pages, first);
		if (first == area->nr_pages)
			break;
		count = min3(left, store->nr_idle - keep, area->nr_pages - first);
		count = find_next_zero_bit(area->idle, first + count, first) - first;
		for (i = 0; i < count; i++)
			WRITE_ONCE(stmk_page(area, first + i)->addr, NULL);
		bitmap_clear(area->idle, first, count);
		stmk_env_remove_pages(store->env, area->first + first, count);
		store->nr_idle -= count;
		left -= min(left, max(count, TRIM_RUN));
	}
	return left;
}

/* Gives back a batch of idle pages. Returns true while more than @keep remain. */
bool stmk_store_trim(struct stmk_store *store, unsigned long keep)
{
	stmk_lock_assert_held(store->lock);
	trim_area(store, &store->heap, keep, trim_area(store, &store->table, keep, TRIM_BATCH));
	store->overdrawn = min(store->overdrawn, excess(store));
	return store->nr_idle > keep;
}

/* The slow part of stmk_store_check_shown(). */
int stmk_store_check_hidden(struct stmk_store *store, const struct stmk_area *area, u64 offset,
			    size_t size)
{
	unsigned long first = offset >> PAGE_SHIFT, last = (offset + size - 1) >> PAGE_SHIFT;

	stmk_lock_assert_held(store->lock);
	store->hiding = stmk_env_hides(store->env, 0, store->heap.first + store->range);
	if (!store->hiding || !stmk_env_hides(store->env, area->first + first, last - first + 1))
		return 0;
	store->lock->wants.shown = true;
	return -ENOMEM;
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
		memcpy(to, stmk_area_at(&store->heap, offset), n);
	}
}

void stmk_store_write(const struct stmk_store *store, u64 offset, const void *from, size_t size)
{
	size_t n;

	for (; size; offset += n, from += n, size -= n) {
		n = within_page(offset, size);
		memcpy(stmk_area_at(&store->heap, offset), from, n);
	}
}

void stmk_store_copy(const struct stmk_store *store, u64 to, u64 from, size_t size)
{
	size_t n;

	for (; size; to += n, from += n, size -= n) {
		n = within_page(from, size);
		stmk_store_write(store, to, stmk_area_at(&store->heap, from), n);
	}
}

bool stmk_store_holds(const struct stmk_store *store, u64 offset, const void *bytes, size_t size)
{
	size_t n;

	for (; size; offset += n, bytes += n, size -= n) {
		n = within_page(offset, size);
		if (memcmp(stmk_area_at(&store->heap, offset), bytes, n))
			return false;
	}
	return true;
}

bool stmk_store_same(const struct stmk_store *store, u64 one, u64 other, size_t size)
{
	size_t n;

	for (; size; one += n, other += n, size -= n) {
		n = within_page(other, size);
		if (!stmk_store_holds(store, one, stmk_area_at(&store->heap, other), n))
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
		if (copy_from_user(stmk_page_peek(&store->heap, offset >> PAGE_SHIFT) +
				   offset % PAGE_SIZE, from, n))
			return -EFAULT;
	}
	return 0;
}
