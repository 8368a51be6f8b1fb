// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "vec.h"

/* On failure the array comes back as it was, with @room unchanged. */
void *stmk_vec_grow(void *at, u32 len, u32 *room, u32 more, size_t size)
{
	u64 want = max3((u64)len + more, 2ULL * *room, 16ULL);
	void *grown;

	if (want * size > INT_MAX)
		return at;
	grown = kvmalloc_array(want, size, STMK_GFP);
	if (!grown)
		return at;
	if (len)
		memcpy(grown, at, len * size);
	kvfree(at);
	*room = want;
	return grown;
}
