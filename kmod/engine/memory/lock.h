/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * A region's lock. Its holder is not preempted and must not sleep, because all the region's
 * other members would wait for as long as the scheduler or a cgroup held that task back.
 * So a holder that needs something which may sleep asks for it, and fails with -ENOMEM.
 * The ioctl then fetches it with the lock dropped, and tries again: see stmk_supply().
 */
#ifndef STMK_ENGINE_MEMORY_LOCK_H
#define STMK_ENGINE_MEMORY_LOCK_H

#include "engine/env.h"

/* For allocations without the lock. In a cgroup at its limit they fail, and kill nobody. */
#define STMK_GFP	(GFP_KERNEL_ACCOUNT | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)
/* Not every kernel lets __vmalloc() be told to fail rather than kill. */
#define STMK_GFP_VMALLOC (STMK_GFP & ~__GFP_RETRY_MAYFAIL)
/* For small allocations under it, of bounded number. They may exceed a cgroup's limit. */
#define STMK_GFP_LOCKED	(GFP_ATOMIC | __GFP_ACCOUNT | __GFP_NOWARN)

/* Work that may sleep, such as a vfree(), left for when the lock is dropped. */
struct stmk_chore {
	struct stmk_chore *next;
	void (*run)(struct stmk_chore *chore);
};

/**
 * struct stmk_wants - what a holder of the lock could not have without sleeping
 * @bytes: a block of this size
 * @pages: this many pages in the host's stock
 * @shown: that members see the pages which have been added
 * @range: addresses for this many pages of the heap
 */
struct stmk_wants {
	size_t bytes;
	unsigned long pages;
	bool shown;
	unsigned long range;
};

/**
 * struct stmk_lock - the lock, and what lets its holder do without sleeping
 * @mutex:       guards the rest, and all of the region
 * @chores:      for the holder to run after it unlocks
 * @wants:       what holders have asked for
 * @spare:       a block that was fetched for @wants, or NULL
 * @spare_bytes: its size
 */
struct stmk_lock {
	struct stmk_mutex mutex;
	struct stmk_chore *chores;
	struct stmk_wants wants;
	void *spare;
	size_t spare_bytes;
};

#define stmk_lock_assert_held(lock)	stmk_mutex_assert_held(&(lock)->mutex)

void stmk_lock_add_chore(struct stmk_lock *lock, struct stmk_chore *chore,
			 void (*run)(struct stmk_chore *chore));
void stmk_unlock_and_run_chores(struct stmk_lock *lock);
void *stmk_lock_alloc(struct stmk_lock *lock, size_t bytes);
void stmk_lock_free(struct stmk_lock *lock, void *block);
void stmk_lock_set_spare(struct stmk_lock *lock, void *block, size_t bytes);

static inline void stmk_lock(struct stmk_lock *lock)
{
	stmk_mutex_lock(&lock->mutex);
}

static inline void stmk_unlock(struct stmk_lock *lock)
{
	if (unlikely(lock->chores))
		stmk_unlock_and_run_chores(lock);
	else
		stmk_mutex_unlock(&lock->mutex);
}

/* For a loop that cannot drop the lock, and that only the budgets keep short. */
static inline void stmk_lock_breathe(struct stmk_lock *lock)
{
	stmk_mutex_breathe(&lock->mutex);
}

#endif
