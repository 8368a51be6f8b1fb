// SPDX-License-Identifier: MIT
#include "util/array.h"

void *stmk_array_grow(void *at, size_t *room, size_t wanted, size_t size)
{
	size_t count = caa_max(wanted, caa_max(2 * *room, (size_t)8));
	void *grown = reallocarray(at, count, size);

	if (!grown)
		return at;
	*room = count;
	return grown;
}
