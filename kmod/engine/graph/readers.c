// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The table grows by linear hashing: each new read may split one bucket, and so no step
 * passes more than one chain, however large the table is.
 */
#include "readers.h"

#define BUCKETS_MAX	(16U * 1024 * 1024)
#define ROW		32
/* How far into a bucket to look for the same read. A repeat that is missed only takes room. */
#define REPEAT_DEPTH	8

void stmk_readers_init(struct stmk_readers *readers, struct stmk_heap *heap)
{
	readers->heap = heap;
	readers->seed = get_random_u64() | 1;
}

/* @lock is the region's if the caller holds it, and else NULL. */
static void free_segments(struct stmk_readers *readers, struct stmk_lock *lock)
{
	while (readers->segments.len)
		kfree(readers->segments.at[--readers->segments.len]);
	stmk_vec_free(lock, &readers->segments);
	readers->nr_buckets = 0;
}

void stmk_readers_destroy(struct stmk_readers *readers)
{
	free_segments(readers, NULL);
}

static u32 *bucket_at(const struct stmk_readers *readers, u32 index)
{
	return readers->segments.at[index / STMK_SEGMENT] + index % STMK_SEGMENT;
}

/* The bucket that the one at @index is split from: the same number without its top bit. */
static u32 parent(u32 index)
{
	return index ^ 1U << (fls(index) - 1);
}

static struct stmk_reader *reader_at(const struct stmk_readers *readers, u32 cell)
{
	return stmk_cell(readers->heap->store, cell);
}

/* Objects that were made together are often read together, so a row of them shares cache lines. */
static u32 *bucket(const struct stmk_readers *readers, u64 ref, u64 stamp)
{
	u64 hash = (ref / ROW + stamp * (readers->seed >> 1)) * readers->seed;
	u32 index = (hash_64(hash ^ hash >> 32, 32) ^ ref % ROW) & readers->mask;

	return bucket_at(readers, index < readers->nr_buckets ? index : parent(index));
}

static void link_reader(struct stmk_readers *readers, u32 cell)
{
	struct stmk_reader *reader = reader_at(readers, cell);
	u32 *first = bucket(readers, reader->ref, reader->stamp);

	reader->prev = 0;
	reader->next = *first;
	if (*first)
		reader_at(readers, *first)->prev = cell;
	*first = cell;
}

/* Changes the number of buckets, and moves the reads in bucket @index to where they now belong. */
static void rehash(struct stmk_readers *readers, u32 index, u32 nr_buckets)
{
	u32 *first = bucket_at(readers, index), cell = *first, newer;

	*first = 0;
	readers->nr_buckets = nr_buckets;
	readers->mask = (1U << fls(nr_buckets - 1)) - 1;
	/* Oldest first, so that the newest reads stay at the front, where is_repeat() looks. */
	while (cell && reader_at(readers, cell)->next)
		cell = reader_at(readers, cell)->next;
	for (; cell; cell = newer) {
		newer = reader_at(readers, cell)->prev;
		link_reader(readers, cell);
	}
}

static int add_segment(struct stmk_readers *readers)
{
	u32 *segment;

	if (stmk_vec_reserve(readers->heap->store->lock, &readers->segments, 1))
		return -ENOMEM;
	segment = kcalloc(STMK_SEGMENT, sizeof(*segment), STMK_GFP_LOCKED);
	if (!segment)
		return -ENOMEM;
	*stmk_vec_push(&readers->segments) = segment;
	return 0;
}

static int grow(struct stmk_readers *readers)
{
	u32 new = readers->nr_buckets;

	if (new % STMK_SEGMENT == 0 && add_segment(readers))
		return -ENOMEM;
	if (new)
		rehash(readers, parent(new), new + 1);
	else
		rehash(readers, 0, STMK_SEGMENT);
	return 0;
}

static void shrink(struct stmk_readers *readers)
{
	u32 last = readers->nr_buckets - 1;

	rehash(readers, last, last);
	if (last % STMK_SEGMENT == 0)
		kfree(readers->segments.at[--readers->segments.len]);
}

static bool is_repeat(const struct stmk_readers *readers, const struct stmk_log_entry *read,
		      u32 node)
{
	u32 cell = *bucket(readers, read->ref, read->stamp);
	const struct stmk_reader *reader;
	int depth;

	for (depth = 0; cell && depth < REPEAT_DEPTH; depth++, cell = reader->next) {
		reader = reader_at(readers, cell);
		if (reader->node == node && reader->ref == read->ref &&
		    reader->stamp == read->stamp)
			return true;
	}
	return false;
}

/* Puts @node's read at the front of @list. Returns 1, 0 if it was there already, or an error. */
int stmk_readers_add(struct stmk_readers *readers, const struct stmk_log_entry *read, u32 node,
		     enum stmk_use use, u32 *list)
{
	struct stmk_reader *reader;
	u32 cell;
	int err;

	stmk_lock_assert_held(readers->heap->store->lock);
	if (!readers->nr_buckets && grow(readers))
		return -ENOMEM;
	if (is_repeat(readers, read, node))
		return 0;
	/* If the table cannot grow, its chains just get longer. */
	if (readers->count >= readers->nr_buckets && readers->nr_buckets < BUCKETS_MAX)
		grow(readers);
	err = stmk_heap_alloc(readers->heap, sizeof(*reader), use, &cell);
	if (err)
		return err;
	reader = reader_at(readers, cell);
	reader->ref = read->ref;
	reader->stamp = read->stamp;
	reader->node = node;
	reader->next_read = *list;
	*list = cell;
	link_reader(readers, cell);
	readers->count++;
	return 1;
}

/* Removes the read at the front of @list. */
void stmk_readers_remove(struct stmk_readers *readers, u32 *list)
{
	u32 cell = *list;
	struct stmk_reader *reader = reader_at(readers, cell);

	stmk_lock_assert_held(readers->heap->store->lock);
	if (reader->prev)
		reader_at(readers, reader->prev)->next = reader->next;
	else
		*bucket(readers, reader->ref, reader->stamp) = reader->next;
	if (reader->next)
		reader_at(readers, reader->next)->prev = reader->prev;
	*list = reader->next_read;
	stmk_heap_free(readers->heap, cell, sizeof(*reader));
	readers->count--;
	/* A table that has far too many buckets loses four with each read, until it fits. */
	while (readers->nr_buckets > max_t(u64, 4 * readers->count, STMK_SEGMENT))
		shrink(readers);
	if (!readers->count)
		free_segments(readers, readers->heap->store->lock);
}

const struct stmk_reader *stmk_readers_next(const struct stmk_readers *readers, u64 ref, u64 stamp,
					    const struct stmk_reader *after)
{
	const struct stmk_reader *reader;
	u32 cell;

	stmk_lock_assert_held(readers->heap->store->lock);
	if (!readers->count)
		return NULL;
	/* Nothing but the region's size bounds the readers of one version. */
	if (after)
		stmk_lock_breathe(readers->heap->store->lock);
	for (cell = after ? after->next : *bucket(readers, ref, stamp); cell; cell = reader->next) {
		reader = reader_at(readers, cell);
		if (reader->ref == ref && reader->stamp == stamp)
			return reader;
	}
	return NULL;
}

bool stmk_readers_have(const struct stmk_readers *readers, u64 ref, u64 stamp, u32 node)
{
	const struct stmk_reader *reader;

	stmk_for_each_reader(reader, readers, ref, stamp)
		if (reader->node == node)
			return true;
	return false;
}
