// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "table.h"

/* A page that reaches the last generation gives no more refs. The next is the name buckets'. */
static_assert(STMK_GENERATION_MAX + 1 == STMK_NAME_REF(0) >> 32);

/* The table has no pages until range.c gives it some. */
void stmk_table_init(struct stmk_table *table, struct stmk_store *store)
{
	table->store = store;
	table->area = &store->table;
	table->untouched = STMK_NAME_BUCKETS;
}

struct stmk_page *stmk_table_get_page(struct stmk_table *table, unsigned long nr,
				      enum stmk_use use)
{
	struct stmk_page *page = stmk_page_find(table->area, nr);
	int err;

	stmk_lock_assert_held(table->store->lock);
	if (page && page->used)
		return page;
	err = stmk_store_get(table->store, table->area, nr, 1, use);
	if (err)
		return ERR_PTR(err);
	table->nr_used++;
	return stmk_page(table->area, nr);
}

/* Gives the page up if none of its entries is taken. */
void stmk_table_put_page(struct stmk_table *table, unsigned long nr)
{
	stmk_lock_assert_held(table->store->lock);
	if (stmk_page(table->area, nr)->used)
		return;
	stmk_store_put(table->store, table->area, nr, 1);
	table->nr_used--;
}

static u32 reserve_in_page(struct stmk_table *table, struct stmk_page *page, unsigned long nr,
			   u32 owner, u64 *refs, u32 count)
{
	u64 generation = (page->generation + 1ULL) << 32;
	u64 index = max_t(u64, nr * STMK_ENTRIES_PER_PAGE, STMK_NAME_BUCKETS);
	u64 end = (nr + 1ULL) * STMK_ENTRIES_PER_PAGE;
	u64 *entry = stmk_entry(table, index);
	u32 got = 0;

	for (; index < end && got < count; index++, entry++) {
		if (*entry)
			continue;
		WRITE_ONCE(*entry, STMK_REF_INVALID | generation | owner);
		refs[got++] = generation | index;
	}
	page->generation++;
	page->used += got;
	table->untouched = max_t(u32, table->untouched, index);
	if (index == end || page->generation == STMK_GENERATION_MAX)
		__set_bit(nr, table->full);
	return got;
}

/* Returns how many refs it reserved for @owner, or an error if there were none. */
int stmk_table_reserve(struct stmk_table *table, u32 owner, u64 *refs, u32 count)
{
	unsigned long nr = STMK_NAME_BUCKETS / STMK_ENTRIES_PER_PAGE, end = table->area->nr_pages;
	struct stmk_page *page;
	u32 got = 0;

	stmk_lock_assert_held(table->store->lock);
	while (got < count) {
		nr = find_next_zero_bit(table->full, end, nr);
		page = nr < end ? stmk_table_get_page(table, nr, STMK_USE_GROW) : ERR_PTR(-ENOSPC);
		if (IS_ERR(page))
			return got ?: PTR_ERR(page);
		got += reserve_in_page(table, page, nr, owner, refs + got, count - got);
	}
	return got;
}

/* Makes sure that a name bucket has an entry, which it then keeps for good. */
int stmk_table_prepare_name(struct stmk_table *table, u64 ref)
{
	struct stmk_page *page;

	stmk_lock_assert_held(table->store->lock);
	if (stmk_entry_value(table, ref))
		return 0;
	page = stmk_table_get_page(table, lower_32_bits(ref) / STMK_ENTRIES_PER_PAGE,
				   STMK_USE_GROW);
	if (IS_ERR(page))
		return PTR_ERR(page);
	page->used++;
	WRITE_ONCE(*stmk_entry(table, lower_32_bits(ref)), stmk_entry_for(ref, 0));
	return 0;
}

void stmk_table_release(struct stmk_table *table, u32 index)
{
	unsigned long nr = index / STMK_ENTRIES_PER_PAGE;
	struct stmk_page *page = stmk_page(table->area, nr);

	stmk_lock_assert_held(table->store->lock);
	WRITE_ONCE(*stmk_entry(table, index), 0);
	if (page->generation != STMK_GENERATION_MAX)
		__clear_bit(nr, table->full);
	page->used--;
	stmk_table_put_page(table, nr);
}
