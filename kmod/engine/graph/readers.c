// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "readers.h"

#define MIN_BITS	8
#define MAX_BITS	24
#define ROW		32
/* How far into a bucket to look for the same read. A repeat that is missed only takes room. */
#define REPEAT_DEPTH	8

void stmk_readers_init(struct stmk_readers *readers, struct stmk_heap *heap)
{
	readers->heap = heap;
	readers->seed = get_random_u64() | 1;
}

void stmk_readers_destroy(struct stmk_readers *readers)
{
	kvfree(readers->buckets);
	readers->buckets = NULL;
	readers->bits = 0;
}

static struct stmk_reader *reader_at(const struct stmk_readers *readers, u32 cell)
{
	return stmk_cell(readers->heap->store, cell);
}

/* Objects that were made together are often read together, so a row of them shares cache lines. */
static u32 *bucket(const struct stmk_readers *readers, u64 ref, u64 stamp)
{
	u64 hash = (ref / ROW + stamp * (readers->seed >> 1)) * readers->seed;

	return &readers->buckets[hash_64(hash ^ hash >> 32, readers->bits) ^ ref % ROW];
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

static int resize(struct stmk_readers *readers, unsigned int bits)
{
	u32 *old = readers->buckets, *grown = kvcalloc(1U << bits, sizeof(u32), STMK_GFP);
	u32 nr_old = old ? 1U << readers->bits : 0, i, cell, next;

	if (!grown)
		return -ENOMEM;
	readers->buckets = grown;
	readers->bits = bits;
	readers->grow_at = 1U << bits;
	for (i = 0; i < nr_old; i++) {
		for (cell = old[i]; cell; cell = next) {
			next = reader_at(readers, cell)->next;
			link_reader(readers, cell);
		}
		if (!(i % 4096))
			cond_resched();
	}
	kvfree(old);
	return 0;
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

	lockdep_assert_held(readers->heap->store->lock);
	if (!readers->buckets && resize(readers, MIN_BITS))
		return -ENOMEM;
	if (is_repeat(readers, read, node))
		return 0;
	/*
	 * Growing can fail just because the caller is being killed, so go on with the buckets
	 * that there are. A failed allocation is slow, so do not try again at once.
	 */
	if (readers->count >= readers->grow_at && readers->bits < MAX_BITS &&
	    resize(readers, readers->bits + 2))
		readers->grow_at = readers->count + readers->count / 4;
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

	lockdep_assert_held(readers->heap->store->lock);
	if (reader->prev)
		reader_at(readers, reader->prev)->next = reader->next;
	else
		*bucket(readers, reader->ref, reader->stamp) = reader->next;
	if (reader->next)
		reader_at(readers, reader->next)->prev = reader->prev;
	*list = reader->next_read;
	stmk_heap_free(readers->heap, cell, sizeof(*reader));
	readers->count--;
}

/* Fits the buckets to what is left. A failure leaves them as they are, which does no harm. */
void stmk_readers_shrink(struct stmk_readers *readers)
{
	lockdep_assert_held(readers->heap->store->lock);
	if (!readers->count)
		stmk_readers_destroy(readers);
	else if (readers->bits > MIN_BITS + 4 && !(readers->count >> (readers->bits - 6)))
		resize(readers, readers->bits - 4);
}

const struct stmk_reader *stmk_readers_next(const struct stmk_readers *readers, u64 ref, u64 stamp,
					    const struct stmk_reader *after)
{
	const struct stmk_reader *reader;
	u32 cell;

	lockdep_assert_held(readers->heap->store->lock);
	if (!readers->count)
		return NULL;
	/* Nothing but the region's size bounds the readers of one version. */
	if (after)
		cond_resched();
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
