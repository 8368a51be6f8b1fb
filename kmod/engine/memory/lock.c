// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "lock.h"

/* The page allocator can be relied on for blocks up to this size, without reclaiming. */
#define SMALL_BLOCK	(8 * PAGE_SIZE)

void stmk_lock_add_chore(struct stmk_lock *lock, struct stmk_chore *chore,
			 void (*run)(struct stmk_chore *chore))
{
	stmk_lock_assert_held(lock);
	*chore = (struct stmk_chore){ lock->chores, run };
	lock->chores = chore;
}

void stmk_unlock_and_run_chores(struct stmk_lock *lock)
{
	struct stmk_chore *chore = lock->chores, *next;

	lock->chores = NULL;
	stmk_mutex_unlock(&lock->mutex);
	for (; chore; chore = next) {
		next = chore->next;
		chore->run(chore);
	}
}

/* Gives a block of any size for stmk_lock_free() or kvfree(). If it cannot, it asks for one. */
void *stmk_lock_alloc(struct stmk_lock *lock, size_t bytes)
{
	void *block = NULL;

	stmk_lock_assert_held(lock);
	if (bytes <= SMALL_BLOCK)
		return kmalloc(bytes, STMK_GFP_LOCKED);
	if (bytes <= lock->spare_bytes) {
		swap(block, lock->spare);
		lock->spare_bytes = 0;
		return block;
	}
	block = kmalloc(bytes, GFP_NOWAIT | __GFP_ACCOUNT | __GFP_NOWARN);
	/* Ask for more, or others could make the need outgrow the block each time it is fetched. */
	if (!block)
		lock->wants.bytes = max(lock->wants.bytes, bytes + bytes / 4);
	return block;
}

static void free_block(struct stmk_chore *block)
{
	kvfree(block);
}

/* Frees a block once the lock is dropped. It must be large enough to hold the chore. */
void stmk_lock_free(struct stmk_lock *lock, void *block)
{
	if (block)
		stmk_lock_add_chore(lock, block, free_block);
}

void stmk_lock_set_spare(struct stmk_lock *lock, void *block, size_t bytes)
{
	stmk_lock_free(lock, lock->spare);
	lock->spare = block;
	lock->spare_bytes = bytes;
}
