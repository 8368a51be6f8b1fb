/* SPDX-License-Identifier: MIT */
/*
 * A hash table that finds an element of an array by its key. Each element must start with its key,
 * a uint64_t such as a ref, and no two keys may be equal.
 */
#ifndef STMK_INDEX_H
#define STMK_INDEX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define STMK_INDEX_NONE		SIZE_MAX
#define STMK_INDEX_MIN_BITS	7

struct stmk_index {
	uint32_t *places;	/* one more than an element's number, or 0 */
	unsigned int bits;
	size_t len;		/* how many elements it covers */
};

/* Makes room for @len elements. Call stmk_index_extend() before the next search. */
int stmk_index_reserve(struct stmk_index *index, size_t len);
void stmk_index_extend(struct stmk_index *index, const void *array, size_t stride, size_t len);
size_t stmk_index_find(const struct stmk_index *index, const void *array, size_t stride,
		       uint64_t ref);
/* Both remove all the elements. The second also frees the table if it is needlessly large. */
void stmk_index_empty(struct stmk_index *index);
void stmk_index_clear(struct stmk_index *index);

static inline bool stmk_index_is_clear(const struct stmk_index *index)
{
	return !index->len && index->bits <= STMK_INDEX_MIN_BITS;
}

#endif
