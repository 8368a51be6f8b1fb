// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/delay.h>
#include <linux/jiffies.h>
#include <linux/sched/clock.h>

#include "mutex.h"

/* A waiter spins for this long, and then takes a short sleep. */
#define SPIN_NS		(500 * NSEC_PER_USEC)
#define SLEEP_US	50
/* The most turns that it waits between two tries, so that many do not all try at once. */
#define BACK_OFF_MAX	16
/* How long a task that has unlocked in the middle of long work waits for a waiter to come in. */
#define GIVE_WAY_NS	(10 * NSEC_PER_USEC)
/* How long a holder may keep a CPU that is wanted. Only a look at its budgets comes near this. */
#define OVERDUE		(HZ / 10)

void stmk_mutex_wait(struct stmk_mutex *lock)
{
	unsigned int back_off = 1, i;
	u64 since = local_clock();

	atomic_inc(&lock->waiters);
	while (mutex_is_locked(&lock->mutex) || !stmk_mutex_trylock(lock)) {
		for (i = 0; i < back_off; i++)
			cpu_relax();
		back_off = min_t(unsigned int, 2 * back_off, BACK_OFF_MAX);
		cond_resched();
		/* The holder may be off the CPU after all, and want this very one. */
		if (local_clock() - since > SPIN_NS) {
			usleep_range(SLEEP_US, 2 * SLEEP_US);
			since = local_clock();
		}
	}
	atomic_dec(&lock->waiters);
}

/* Call between unlocking and locking again, or the waiters would rarely win the race. */
void stmk_mutex_give_way(struct stmk_mutex *lock)
{
	u64 since = local_clock();

	while (atomic_read(&lock->waiters) && !mutex_is_locked(&lock->mutex) &&
	       local_clock() - since < GIVE_WAY_NS)
		cpu_relax();
	cond_resched();
}

void stmk_mutex_check_overdue(struct stmk_mutex *lock)
{
	if (!lock->overdue) {
		lock->overdue = (jiffies + OVERDUE) | 1;
	} else if (time_after(jiffies, lock->overdue)) {
		lock->overdue = 0;
		preempt_enable();
		cond_resched();
		preempt_disable();
	}
}
