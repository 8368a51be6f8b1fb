// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "event.h"

/* A change that comes within this time is cheaper to spin for than to sleep for. */
#define SPIN_NS		(30 * NSEC_PER_USEC)

void stmk_event_init(struct stmk_event *event)
{
	init_waitqueue_head(&event->sleepers);
}

/* The count is raised atomically, because stmk_event_set_sleep() comes here without the lock. */
void stmk_event_signal(struct stmk_event *event)
{
	u32 count;

	do {
		count = READ_ONCE(event->count);
	} while (cmpxchg(&event->count, count, count + 1) != count);
	stmk_env_wake(event);
}

/*
 * Sleeps on @event, which must be one that stmk_event_set_sleep() signals. It may wake
 * early, so the caller checks again what it is waiting for.
 *
 * Every sleep gives way to a signal, since its handler may want to cancel the sleep. Unless the
 * call is @interruptible, that gives -ERESTARTNOINTR, and the caller must leave the transaction
 * as it was: the same call is made again after the handler, and the program sees nothing of it.
 */
int stmk_event_wait(struct stmk_slot *slot, struct stmk_event *event, u64 deadline,
		    bool interruptible)
{
	/* Pairs with the cmpxchg() above: either we see a new setting, or the count moves on. */
	u32 seen = smp_load_acquire(&event->count);
	u32 how = READ_ONCE(slot->sleeper.how);
	int err;

	stmk_assert_locked(slot->engine);
	if (how == STMK_SLEEP_CANCELLED)
		return -ECANCELED;
	stmk_engine_unlock(slot->engine);
	err = stmk_env_sleep(event, seen, deadline);
	stmk_engine_lock(slot->engine);
	if (err != -ERESTARTSYS)
		return err;
	if (how == STMK_SLEEP_INTERRUPTIBLE)
		return -EINTR;
	/* A stream of signals must not keep the deadline from being noticed. */
	if (!interruptible)
		return ktime_get_ns() < deadline ? -ERESTARTNOINTR : -ETIMEDOUT;
	return err;
}

/*
 * Sets what ends the slot's sleeps. This takes no lock: in a local region it runs in signal
 * handlers, and the thread that such a handler has interrupted may hold any lock.
 */
void stmk_event_set_sleep(struct stmk_slot *slot, u32 how)
{
	WRITE_ONCE(slot->sleeper.how, how);
	stmk_event_signal(&slot->sleeper.woken);
	if (slot->writable)
		stmk_event_signal(&slot->engine->lease.turns);
}

/* Drops the lock for a moment. Returns whether *@word has changed. */
bool stmk_spin_for_change(struct stmk_engine *engine, const u32 *word, u64 until)
{
	u32 seen = READ_ONCE(*word);

	stmk_assert_locked(engine);
	until = min(until, ktime_get_ns() + SPIN_NS);
	stmk_engine_unlock(engine);
	while (READ_ONCE(*word) == seen && !need_resched() && ktime_get_ns() < until)
		cpu_relax();
	stmk_engine_lock(engine);
	return READ_ONCE(*word) != seen;
}
