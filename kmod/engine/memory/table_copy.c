// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Carrying an object table from one region to another: its refs, and the
 * generations that keep the refs of freed objects from ever coming back.
 * Generations travel by span, since the size of a page is the machine's.
 */
#include "table.h"

#define SPANS_PER_PAGE	((u32)STMK_ENTRIES_PER_PAGE / STMK_GENERATION_SPAN)
/* Entries that one call passes. */
#define SCAN_STEP	4096

/* Lists the refs that have a version, from index *@next on. Returns how many. */
u32 stmk_table_refs(const struct stmk_table *table, u64 *next, u64 *refs, u32 room)
{
	u32 index = min_t(u64, *next, table->untouched), count = 0;
	u32 end = min(index + SCAN_STEP, table->untouched);
	u64 entry;

	stmk_lock_assert_held(table->store->lock);
	for (; index < end && count < room; index++) {
		entry = stmk_entry_value(table, index);
		if (!(entry & STMK_REF_INVALID) && lower_32_bits(entry))
			refs[count++] = stmk_entry_for(entry, index);
	}
	*next = index < table->untouched ? index : 0;
	return count;
}

/* Lists the generations from span *@next on. Returns how many. */
u32 stmk_table_generations(const struct stmk_table *table, u64 *next, u32 *generations, u32 room)
{
	u32 end = DIV_ROUND_UP(table->untouched, STMK_GENERATION_SPAN);
	u32 span = min_t(u64, *next, end), count = 0;
	const struct stmk_page *page;

	stmk_lock_assert_held(table->store->lock);
	for (; span < end && count < room; span++) {
		page = stmk_page_find(table->area, span / SPANS_PER_PAGE);
		generations[count++] = page ? page->generation : 0;
	}
	*next = span < end ? span : 0;
	return count;
}

static void raise_page(struct stmk_table *table, struct stmk_page *page, u32 nr, u32 generation)
{
	page->generation = max(page->generation, generation);
	if (page->generation == STMK_GENERATION_MAX || page->used == STMK_ENTRIES_PER_PAGE)
		__set_bit(nr, table->full);
}

int stmk_table_raise(struct stmk_table *table, u64 span, u32 generation)
{
	struct stmk_page *page;
	u32 nr;

	stmk_lock_assert_held(table->store->lock);
	if (generation > STMK_GENERATION_MAX)
		return -EINVAL;
	if (span >= table->area->nr_pages * SPANS_PER_PAGE)
		return -ENOSPC;
	nr = array_index_nospec((u32)span / SPANS_PER_PAGE, table->area->nr_pages);
	/* This makes the page's leaf, which keeps the generation after the page has gone again. */
	page = stmk_table_get_page(table, nr, STMK_USE_LIVE);
	if (IS_ERR(page))
		return PTR_ERR(page);
	raise_page(table, page, nr, generation);
	table->untouched = max_t(u32, table->untouched, (span + 1) * STMK_GENERATION_SPAN);
	stmk_table_put_page(table, nr);
	return 0;
}

static int claim(struct stmk_table *table, u32 owner, u64 ref)
{
	u32 generation = upper_32_bits(ref), index = lower_32_bits(ref), nr;
	struct stmk_page *page;

	if (!generation || generation > STMK_GENERATION_MAX)
		return -EINVAL;
	if (index < table->untouched)
		return -EEXIST;
	if (index >= stmk_table_entries(table))
		return -ENOSPC;
	index = array_index_nospec(index, stmk_table_entries(table));
	nr = index / STMK_ENTRIES_PER_PAGE;
	page = stmk_table_get_page(table, nr, STMK_USE_REPLACE);
	if (IS_ERR(page))
		return PTR_ERR(page);
	page->used++;
	raise_page(table, page, nr, generation);
	table->untouched = index + 1;
	WRITE_ONCE(*stmk_entry(table, index), stmk_entry_for(ref | STMK_REF_INVALID, owner));
	return 0;
}

/* Reserves @refs for @owner. Returns how many it could, or the first one's error. */
int stmk_table_claim(struct stmk_table *table, u32 owner, const u64 *refs, u32 count)
{
	int got, err;

	stmk_lock_assert_held(table->store->lock);
	for (got = 0; got < count; got++) {
		err = claim(table, owner, refs[got]);
		if (err)
			return got ?: err;
	}
	return got;
}
