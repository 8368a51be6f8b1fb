// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Sleeping until something that was read changes.
 *
 * The sleeper's reads are made visible and its node is kept, so the commit that
 * overtakes it finds it as it would any reader. Other commits never see it.
 */
#include "engine.h"

/* What comes this soon is not worth a sleep. */
#define SPIN_NS		(30 * NSEC_PER_USEC)

void stmk_event_init(struct stmk_event *event)
{
	init_waitqueue_head(&event->sleepers);
}

/* The count is raised atomically, because stmk_wait_set_sleep() comes here without the lock. */
void stmk_event_signal(struct stmk_event *event)
{
	u32 count;

	do {
		count = READ_ONCE(event->count);
	} while (cmpxchg(&event->count, count, count + 1) != count);
	stmk_env_wake(event);
}

/*
 * Sleeps on @event, which must be one that stmk_wait_set_sleep() signals, and drops the lock
 * meanwhile. The caller checks again what it is waiting for.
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
	u32 how = READ_ONCE(slot->sleep);
	int err;

	if (how == STMK_SLEEP_CANCELLED)
		return -ECANCELED;
	mutex_unlock(&slot->region->lock);
	err = stmk_env_sleep(event, seen, deadline);
	mutex_lock(&slot->region->lock);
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
 * This takes no lock. In a local region it runs in signal handlers, and the thread that
 * such a handler has interrupted may hold any lock.
 */
int stmk_wait_set_sleep(struct stmk_slot *slot, u32 how)
{
	if (how > STMK_SLEEP_CANCELLED)
		return -EINVAL;
	WRITE_ONCE(slot->sleep, how);
	stmk_event_signal(&slot->woken);
	if (slot->writable)
		stmk_event_signal(&slot->region->turns);
	return 0;
}

/* Drops the lock for a moment. Returns whether *@word has changed. */
bool stmk_spin_for_change(struct stmk_region *region, const u32 *word, u64 until)
{
	u32 seen = READ_ONCE(*word);

	until = min(until, ktime_get_ns() + SPIN_NS);
	mutex_unlock(&region->lock);
	while (READ_ONCE(*word) == seen && !need_resched() && ktime_get_ns() < until)
		cpu_relax();
	mutex_lock(&region->lock);
	return READ_ONCE(*word) != seen;
}

void stmk_wait_stop(struct stmk_slot *slot, bool notify)
{
	struct stmk_region *region = slot->region;

	if (slot->waiter) {
		stmk_node(&region->graph, slot->waiter)->flags &= ~STMK_NODE_WAITING;
		slot->waiter = 0;
		region->nr_waiters--;
		stmk_event_signal(&slot->woken);
		stmk_collect_defer(region);
	}
	if (slot->eventfd) {
		if (notify)
			stmk_eventfd_signal(slot->eventfd);
		eventfd_ctx_put(slot->eventfd);
		slot->eventfd = NULL;
	}
}

/* Ends the live transaction, and leaves the slot waiting unless it is overtaken already. */
static int start_waiting(struct stmk_slot *slot, const struct stmk_live *live)
{
	struct stmk_region *region = slot->region;
	int err = 0;

	stmk_wait_stop(slot, false);
	if (live->mode == STMK_TX_SNAPSHOT) {
		err = -EINVAL;
	} else if (!stmk_log_is_stale(slot, live) && !stmk_forward_is_unsettled(slot)) {
		stmk_look(region);
		if (!slot->tx || (!slot->tx->nr_reads && !slot->error)) {
			err = -EINVAL;
		} else if (slot->error) {
			err = slot->error;
		} else if (!stmk_overtaken(slot->tx)) {
			slot->tx->flags |= STMK_NODE_WAITING;
			slot->waiter = slot->node;
			region->nr_waiters++;
		}
	}
	stmk_slot_end(slot);
	return err;
}

/* With no transaction live, it goes on with the wait that a signal or a deadline broke off. */
int stmk_wait_change(struct stmk_slot *slot, const struct stmk_wait_args *args)
{
	struct stmk_region *region = slot->region;
	struct eventfd_ctx *eventfd = NULL;
	struct stmk_live live;
	int err = 0;

	if (args->flags & STMK_WAIT_EVENTFD) {
		eventfd = eventfd_ctx_fdget(args->eventfd);
		if (IS_ERR(eventfd))
			return PTR_ERR(eventfd);
	}
	mutex_lock(&region->lock);
	if (!stmk_log_live(slot, &live))
		err = start_waiting(slot, &live);
	if (eventfd) {
		swap(slot->eventfd, eventfd);
		if (!slot->waiter)
			stmk_wait_stop(slot, !err);
	} else {
		while (slot->waiter && !err)
			err = stmk_event_wait(slot, &slot->woken,
					      stmk_host_deadline(args->deadline), true);
	}
	mutex_unlock(&region->lock);
	if (eventfd)
		eventfd_ctx_put(eventfd);
	return err;
}
