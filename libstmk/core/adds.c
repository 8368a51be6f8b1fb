// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "core/adds.h"
#include "util/index.h"

/* Two integers overlap if their offsets differ by this much or less. */
#define REACH	(sizeof(uint64_t) - 1)
#define RECENT	8

/* Joins @add to one of the last few, if it can. That is all that most transactions need. */
bool stmk_adds_join_recent(struct stmk_addend *adds, size_t count, struct stmk_addend add)
{
	for (size_t i = count; i-- && count - i <= RECENT;) {
		if (adds[i].offset == add.offset) {
			adds[i].delta += add.delta;
			return true;
		}
		if (adds[i].offset + REACH - add.offset <= 2 * REACH)
			break;
	}
	return false;
}

/* Whether an add after the one at @last overlaps it. @index gives the latest at each offset. */
static bool is_overlapped(const struct stmk_index *index, const struct stmk_addend *adds,
			  size_t last)
{
	for (size_t step = 0; step <= 2 * REACH; step++) {
		size_t other = stmk_index_find(index, adds, sizeof(*adds),
					       adds[last].offset - REACH + step);

		if (other != STMK_INDEX_NONE && other > last)
			return true;
	}
	return false;
}

/* Joins all that can be joined, and gives how many are left. Without memory it joins none. */
size_t stmk_adds_merge(struct stmk_addend *adds, size_t count)
{
	struct stmk_index index = {};
	bool aligned = true;
	size_t kept = 0;

	if (count < 2 || stmk_index_reserve(&index, count))
		return count;
	for (size_t i = 0; i < count; i++) {
		size_t last = stmk_index_find(&index, adds, sizeof(*adds), adds[i].offset);

		aligned &= adds[i].offset % sizeof(uint64_t) == 0;
		if (last != STMK_INDEX_NONE && (aligned || !is_overlapped(&index, adds, last))) {
			adds[last].delta += adds[i].delta;
		} else {
			adds[kept++] = adds[i];
			stmk_index_extend(&index, adds, sizeof(*adds), kept);
		}
	}
	free(index.places);
	return kept;
}

void stmk_adds_apply(void *data, struct stmk_addend add)
{
	uint64_t value;

	memcpy(&value, data + add.offset, sizeof(value));
	value += add.delta;
	memcpy(data + add.offset, &value, sizeof(value));
}
