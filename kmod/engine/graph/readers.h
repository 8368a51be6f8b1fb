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

/* Guarded by the region's lock. */
struct stmk_readers {
	struct stmk_heap *heap;
	u32 *buckets;
	unsigned int bits;
	u64 count;
	u64 grow_at;	/* the count at which to try for more buckets */
	u64 seed;	/* a log can name any ref, so collisions must be hard to make */
};

void stmk_readers_init(struct stmk_readers *readers, struct stmk_heap *heap);
void stmk_readers_destroy(struct stmk_readers *readers);
int stmk_readers_add(struct stmk_readers *readers, const struct stmk_log_entry *read, u32 node,
		     enum stmk_use use, u32 *list);
void stmk_readers_remove(struct stmk_readers *readers, u32 *list);
bool stmk_readers_have(const struct stmk_readers *readers, u64 ref, u64 stamp, u32 node);
void stmk_readers_shrink(struct stmk_readers *readers);
const struct stmk_reader *stmk_readers_next(const struct stmk_readers *readers, u64 ref, u64 stamp,
					    const struct stmk_reader *after);

#define stmk_for_each_reader(r, readers, ref, stamp) \
	for (r = NULL; (r = stmk_readers_next(readers, ref, stamp, r));)

static inline u64 stmk_readers_bytes(const struct stmk_readers *readers)
{
	return readers->buckets ? sizeof(u32) << readers->bits : 0;
}

#endif
