// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "vec.h"

void stmk_vec_release(struct stmk_lock *lock, void *at)
{
	if (lock)
		stmk_lock_free(lock, at);
	else
		kvfree(at);
}

/* On failure the array comes back as it was, with @room unchanged. */
void *stmk_vec_grow(struct stmk_lock *lock, void *at, u32 len, u32 *room, u32 more, size_t size)
{
	u64 want = max3((u64)len + more, 2ULL * *room, 16ULL);
	void *grown;

	if (want * size > INT_MAX)
		return at;
	grown = lock ? stmk_lock_alloc(lock, want * size) : kvmalloc_array(want, size, STMK_GFP);
	if (!grown)
		return at;
	if (len)
		memcpy(grown, at, len * size);
	stmk_vec_release(lock, at);
	*room = want;
	return grown;
}
