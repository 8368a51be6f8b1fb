/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The object table, which turns a ref into its latest version, and hands out refs. */
#ifndef STMK_ENGINE_MEMORY_TABLE_H
#define STMK_ENGINE_MEMORY_TABLE_H

#include "store.h"

#define STMK_ENTRIES_PER_PAGE	(PAGE_SIZE / sizeof(u64))

/*
 * Guarded by the region's lock. A free entry is 0. A reserved entry has the ref's
 * generation with STMK_REF_INVALID set, and the number of its slot in the lower half.
 */
struct stmk_table {
	struct stmk_store *store;
	struct stmk_area *area;
	unsigned long *full;	/* a bit for each page that has no ref to give */
	unsigned long nr_used;	/* pages */
	u32 untouched;		/* no ref has had this index, or a later one */
};

void stmk_table_init(struct stmk_table *table, struct stmk_store *store);
int stmk_table_reserve(struct stmk_table *table, u32 owner, u64 *refs, u32 count);
int stmk_table_prepare_name(struct stmk_table *table, u64 ref);
void stmk_table_release(struct stmk_table *table, u32 index);
struct stmk_page *stmk_table_get_page(struct stmk_table *table, unsigned long nr,
				      enum stmk_use use);
void stmk_table_put_page(struct stmk_table *table, unsigned long nr);

/* table_copy.c */
u32 stmk_table_refs(const struct stmk_table *table, u64 *next, u64 *refs, u32 room);
u32 stmk_table_generations(const struct stmk_table *table, u64 *next, u32 *generations, u32 room);
int stmk_table_raise(struct stmk_table *table, u64 span, u32 generation);
int stmk_table_claim(struct stmk_table *table, u32 owner, const u64 *refs, u32 count);

static inline u64 stmk_table_entries(const struct stmk_table *table)
{
	/* Pairs with the release in range.c: a peek without the lock finds the larger array. */
	return (u64)smp_load_acquire(&table->area->nr_pages) * STMK_ENTRIES_PER_PAGE;
}

/* For an index that is known to be taken. */
static inline u64 *stmk_entry(const struct stmk_table *table, u32 index)
{
	return stmk_area_at(table->area, 8ULL * index);
}

/* For any ref at all; NULL if it has no entry. Without the lock, only prefetch the result. */
static inline const u64 *stmk_entry_peek(const struct stmk_table *table, u64 ref)
{
	u64 index = STMK_REF_INDEX(ref), entries = stmk_table_entries(table);
	const u64 *page;

	if (index >= entries)
		return NULL;
	index = array_index_nospec(index, entries);
	page = stmk_page_peek(table->area, index / STMK_ENTRIES_PER_PAGE);
	return page ? page + index % STMK_ENTRIES_PER_PAGE : NULL;
}

/* Call before a commit first writes @ref's entry; see stmk_store_check_shown(). */
static inline int stmk_entry_check_shown(const struct stmk_table *table, u64 ref)
{
	return stmk_store_check_shown(table->store, table->area, 8ULL * lower_32_bits(ref), 8);
}

static inline u64 stmk_entry_value(const struct stmk_table *table, u64 ref)
{
	const u64 *entry = stmk_entry_peek(table, ref);

	return entry ? *entry : 0;
}

/* Whether an entry leads to a version, rather than being free or reserved. */
static inline bool stmk_entry_has_object(u64 entry)
{
	return !(entry & STMK_REF_INVALID) && lower_32_bits(entry);
}

/* The cell of @ref's latest version, or 0. */
static inline u32 stmk_latest(const struct stmk_table *table, u64 ref)
{
	u64 entry = stmk_entry_value(table, ref);

	return upper_32_bits(entry ^ ref) ? 0 : lower_32_bits(entry);
}

static inline u64 stmk_entry_for(u64 ref, u32 low)
{
	return (ref & ~0xffffffffULL) | low;
}

static inline bool stmk_is_reserved(const struct stmk_table *table, u64 ref, u32 owner)
{
	return stmk_entry_value(table, ref) == stmk_entry_for(ref | STMK_REF_INVALID, owner);
}

#endif
