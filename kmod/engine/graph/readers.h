/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The visible readers: for each version, the transactions whose reads were drained. */
#ifndef STMK_ENGINE_GRAPH_READERS_H
#define STMK_ENGINE_GRAPH_READERS_H

#include "engine/memory/heap.h"

/* One read, in the store. Links are cells. */
struct stmk_reader {
	u64 ref;
	u64 stamp;
	u32 node;
	u32 next_read;	/* of the same node */
	u32 next;	/* in the bucket */
	u32 prev;
};

/* Buckets in one allocation, which is also the fewest that a table has. */
#define STMK_SEGMENT	256

/**
 * struct stmk_readers - a hash table of reads; guarded by the region's lock
 * @heap:       where the reads are
 * @segments:   the buckets, each of which has the cell of its first read
 * @nr_buckets: how many are in use; 0 while there is no read
 * @mask:       all ones, for as many bits as a bucket's number has
 * @count:      how many reads there are
 * @seed:       a log can name any ref, so collisions must be hard to make
 */
struct stmk_readers {
	struct stmk_heap *heap;
	STMK_DECLARE_VEC(u32 *, segments);
	u32 nr_buckets;
	u32 mask;
	u64 count;
	u64 seed;
};

void stmk_readers_init(struct stmk_readers *readers, struct stmk_heap *heap);
void stmk_readers_destroy(struct stmk_readers *readers);
int stmk_readers_add(struct stmk_readers *readers, const struct stmk_log_entry *read, u32 node,
		     enum stmk_use use, u32 *list);
void stmk_readers_remove(struct stmk_readers *readers, u32 *list);
bool stmk_readers_have(const struct stmk_readers *readers, u64 ref, u64 stamp, u32 node);
const struct stmk_reader *stmk_readers_next(const struct stmk_readers *readers, u64 ref, u64 stamp,
					    const struct stmk_reader *after);

#define stmk_for_each_reader(r, readers, ref, stamp) \
	for (r = NULL; (r = stmk_readers_next(readers, ref, stamp, r));)

static inline u64 stmk_readers_bytes(const struct stmk_readers *readers)
{
	return (u64)readers->segments.len * STMK_SEGMENT * sizeof(u32);
}

#endif
