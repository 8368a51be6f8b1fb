// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/array.h"
#include "util/index.h"

#define ROW	16

static uint64_t ref_of(const void *array, size_t stride, size_t i)
{
	return *(const uint64_t *)(array + i * stride);
}

/*
 * Returns the place that holds @ref, or the empty one where it would go.
 *
 * Objects that were allocated together have consecutive refs, and are often written together. So
 * each ROW consecutive refs hash to consecutive places, which share a cache line. After a
 * collision, the search jumps past the whole of the row that is in the way.
 */
static uint32_t *place(const struct stmk_index *index, const void *array, size_t stride,
		       uint64_t ref)
{
	uint32_t mask = (1U << index->bits) - 1;
	uint32_t i = (ref + (ref / ROW * 0x9e3779b97f4a7c15ULL >> (64 - index->bits))) & mask;

	while (index->places[i] && ref_of(array, stride, index->places[i] - 1) != ref)
		i = (i + ROW + 1) & mask;
	return &index->places[i];
}

int stmk_index_reserve(struct stmk_index *index, size_t len)
{
	unsigned int bits = index->bits ?: STMK_INDEX_MIN_BITS;
	uint32_t *places;

	while (len >> (bits - 1))
		bits += 2;
	if (bits == index->bits)
		return 0;
	places = calloc((size_t)1 << bits, sizeof(*places));
	if (!places)
		return -ENOMEM;
	free(index->places);
	*index = (struct stmk_index){ places, bits, 0 };
	return 0;
}

void stmk_index_extend(struct stmk_index *index, const void *array, size_t stride, size_t len)
{
	for (; index->len < len; index->len++)
		*place(index, array, stride, ref_of(array, stride, index->len)) = index->len + 1;
}

size_t stmk_index_find(const struct stmk_index *index, const void *array, size_t stride,
		       uint64_t ref)
{
	return index->len ? (size_t)*place(index, array, stride, ref) - 1 : STMK_INDEX_NONE;
}

void stmk_index_empty(struct stmk_index *index)
{
	if (index->len)
		memset(index->places, 0, sizeof(*index->places) << index->bits);
	index->len = 0;
}

void stmk_index_clear(struct stmk_index *index)
{
	size_t room = (size_t)1 << index->bits, size = sizeof(*index->places);

	/*
	 * A table that is kept must be zeroed after each use, so free one that is much too large.
	 */
	if (index->bits > STMK_INDEX_MIN_BITS &&
	    (index->len < room / 8 || !stmk_is_worth_keeping(room * size, index->len * size))) {
		free(index->places);
		*index = (struct stmk_index){};
	}
	stmk_index_empty(index);
}
