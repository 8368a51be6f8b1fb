/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The account of old versions. Commits add to it, and the collector takes from it. */
#ifndef STMK_ENGINE_MEMORY_OLD_H
#define STMK_ENGINE_MEMORY_OLD_H

#include "table.h"
#include "version.h"

/* With this many indexes a chunk fits in 2 KiB. */
#define STMK_CHUNK_LEN	508U

struct stmk_chunk {
	struct stmk_chunk *next;
	u32 len;
	u32 at[STMK_CHUNK_LEN];
};

/**
 * struct stmk_pile - the table indexes of objects that a sweep has to visit
 * @top:     the chunk that is being filled, or NULL
 * @bottom:  the last chunk, unless @top is NULL
 * @changes: counts the times that chunks have left it, for those who drop the lock in a pass
 *
 * It is made of chunks, so that nothing is copied when it grows or joins another. An index
 * may be there more than once, and its object may have gone.
 */
struct stmk_pile {
	struct stmk_chunk *top;
	struct stmk_chunk *bottom;
	u32 changes;
};

/**
 * struct stmk_old - the versions that are no longer their object's latest
 * @objects:     those that have gained one since the last sweep began
 * @since:       the clock then
 * @bytes:       the memory that all old versions take
 * @fresh:       how many were made since the last sweep began
 * @fresh_bytes: the memory that those take
 * @frees:       how many objects have been freed, and are still in the table
 * @spare:       a list of empty chunks
 * @nr_spare:    their number
 * @nr_chunks:   how many chunks are in piles, the collector's included
 *
 * Guarded by the region's lock.
 */
struct stmk_old {
	struct stmk_pile objects;
	u64 since;
	u64 bytes;
	u64 fresh;
	u64 fresh_bytes;
	u64 frees;
	struct stmk_chunk *spare;
	u32 nr_spare;
	u32 nr_chunks;
};

int stmk_old_add_spares(struct stmk_old *old, u32 count);
void stmk_old_destroy(struct stmk_old *old);
void stmk_pile_grow(struct stmk_old *old, struct stmk_pile *pile);
void stmk_pile_drop_top(struct stmk_old *old, struct stmk_pile *pile);
void stmk_pile_move_top(struct stmk_pile *to, struct stmk_pile *from);
void stmk_pile_move_all(struct stmk_pile *to, struct stmk_pile *from);

/* After this, @count pushes to @pile cannot fail, unless another pile is pushed to first. */
static inline int stmk_pile_reserve(struct stmk_old *old, const struct stmk_pile *pile, u32 count)
{
	if (likely(pile->top && count <= STMK_CHUNK_LEN - pile->top->len))
		return 0;
	return stmk_old_add_spares(old, DIV_ROUND_UP(count, STMK_CHUNK_LEN));
}

static inline void stmk_pile_push(struct stmk_old *old, struct stmk_pile *pile, u32 index)
{
	if (unlikely(!pile->top || pile->top->len == STMK_CHUNK_LEN))
		stmk_pile_grow(old, pile);
	pile->top->at[pile->top->len++] = index;
}

/* For an index from a pile: the entry of the object that is there now, or 0 if there is none. */
static inline u64 stmk_old_entry(const struct stmk_table *table, u32 index)
{
	u64 entry = stmk_entry_value(table, index);

	return stmk_entry_has_object(entry) ? entry : 0;
}

/* The memory that @version takes. */
static inline u32 stmk_old_bytes(const struct stmk_version *version)
{
	return stmk_heap_round(stmk_version_bytes(version->size));
}

/* The memory in old versions, and in the last versions and the table entries of freed objects. */
static inline u64 stmk_old_held(const struct stmk_old *old)
{
	return old->bytes + old->frees * (stmk_heap_round(stmk_version_bytes(0)) + sizeof(u64));
}

/* The part of the store's extra room that old versions do not take now. Data must leave it. */
static inline u64 stmk_old_room_left(const struct stmk_old *old, const struct stmk_store *store)
{
	u64 extra = (u64)store->extra_pages << PAGE_SHIFT;

	return unlikely(extra) ? extra - min(extra, stmk_old_held(old)) : 0;
}

/*
 * Counts @version of the object at @index as old: it has been overwritten, or else it was
 * committed @in_the_past. The caller has reserved room in @old->objects.
 */
static inline void stmk_old_add(struct stmk_old *old, u32 index, const struct stmk_version *version,
				bool in_the_past)
{
	u32 bytes = stmk_old_bytes(version);

	/* If @version itself overwrote another since the last sweep began, the object is listed. */
	if (version->stamp <= old->since || !version->older || in_the_past)
		stmk_pile_push(old, &old->objects, index);
	old->fresh++;
	old->bytes += bytes;
	old->fresh_bytes += bytes;
}

#endif
