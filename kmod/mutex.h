/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * A mutex that the scheduler cannot use to make one member wait for another.
 *
 * Its holder is not preempted, so a cgroup's cpu.max or a low priority cannot keep it off the
 * CPU. Nobody queues for it either: a queue would hand the lock, or the one wake-up, to a task
 * that may be throttled. Waiters spin instead, as they do for any mutex whose holder is running,
 * and they can be preempted, which is what sets this apart from a spinlock.
 *
 * PREEMPT_RT allows no such section, and so gets a plain mutex, with priority inheritance.
 */
#ifndef STMK_MUTEX_H
#define STMK_MUTEX_H

#include <linux/mutex.h>
#include <linux/sched.h>

/**
 * struct stmk_mutex - the lock
 * @mutex:   only ever taken by mutex_trylock(), except under PREEMPT_RT
 * @waiters: how many tasks are waiting
 * @overdue: in jiffies, when the holder must stop keeping others from its CPU; 0 if not set
 */
struct stmk_mutex {
	struct mutex mutex;	/* see above */
	atomic_t waiters;
	unsigned long overdue;
};

void stmk_mutex_wait(struct stmk_mutex *lock);
void stmk_mutex_give_way(struct stmk_mutex *lock);
void stmk_mutex_check_overdue(struct stmk_mutex *lock);

#define stmk_mutex_init(lock)		mutex_init(&(lock)->mutex)
#define stmk_mutex_destroy(lock)	mutex_destroy(&(lock)->mutex)
#define stmk_mutex_assert_held(lock)	lockdep_assert_held(&(lock)->mutex)

static inline bool stmk_mutex_trylock(struct stmk_mutex *lock)
{
	preempt_disable();
	if (mutex_trylock(&lock->mutex))
		return true;
	preempt_enable();
	return false;
}

static inline void stmk_mutex_lock(struct stmk_mutex *lock)
{
	if (IS_ENABLED(CONFIG_PREEMPT_RT)) {
		mutex_lock(&lock->mutex);
	} else {
		might_lock(&lock->mutex);
		if (unlikely(!stmk_mutex_trylock(lock)))
			stmk_mutex_wait(lock);
	}
	lock->overdue = 0;
}

static inline void stmk_mutex_unlock(struct stmk_mutex *lock)
{
	mutex_unlock(&lock->mutex);
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_enable();
}

/* Keeps a very long hold from locking up the CPU. */
static inline void stmk_mutex_breathe(struct stmk_mutex *lock)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT) && unlikely(need_resched()))
		stmk_mutex_check_overdue(lock);
}

#endif
