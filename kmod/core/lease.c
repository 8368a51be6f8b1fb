// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Priority, for a transaction that keeps losing. While its lease runs, a commit
 * that would overtake it waits. Readers, and writers of other objects, do not.
 */
#include "engine.h"

void stmk_lease_release(struct stmk_slot *slot)
{
	slot->region->lease.holder = NULL;
	stmk_event_signal(&slot->region->turns);
}

static struct stmk_slot *holder(struct stmk_region *region)
{
	struct stmk_lease *lease = &region->lease;

	if (lease->holder && ktime_get_ns() >= lease->expires)
		stmk_lease_release(lease->holder);
	return lease->holder;
}

/* Sleeps until priority may have changed hands. */
static int wait_turn(struct stmk_slot *slot, u64 deadline, bool interruptible)
{
	struct stmk_region *region = slot->region;
	u64 until = region->lease.holder ? min(deadline, region->lease.expires) : deadline;
	int err = stmk_event_wait(slot, &region->turns, until, interruptible);

	return err == -ETIMEDOUT && until != deadline ? 0 : err;
}

static void enqueue(struct stmk_lease *lease, struct stmk_slot *slot)
{
	struct stmk_slot *other;

	list_for_each_entry(other, &lease->queue, queued)
		if (other->age > slot->age)
			break;
	list_add_tail(&slot->queued, &other->queued);
}

int stmk_lease_acquire(struct stmk_slot *slot, struct stmk_priority_args *args)
{
	struct stmk_region *region = slot->region;
	struct stmk_lease *lease = &region->lease;
	struct stmk_live live;
	int err = 0;

	mutex_lock(&region->lock);
	if (!stmk_log_live(slot, &live)) {
		mutex_unlock(&region->lock);
		return -EBUSY;
	}
	stmk_slot_end(slot);
	slot->age = args->age;
	enqueue(lease, slot);
	while (!err && (holder(region) || lease->blocked || lease->queue.next != &slot->queued))
		err = wait_turn(slot, stmk_host_deadline(args->deadline), true);
	list_del_init(&slot->queued);

	err = err ?: stmk_begin_locked(slot, STMK_TX_RESTART, &args->stamp);
	if (!err) {
		lease->holder = slot;
		lease->expires = ktime_get_ns() + args->lease_ns;
	}
	/* The next in the queue has a new holder to time, or its turn. */
	stmk_event_signal(&region->turns);
	mutex_unlock(&region->lock);
	return err;
}

static bool has_drained_read(const struct stmk_slot *slot, u64 ref)
{
	const struct stmk_region *region = slot->region;
	u64 stamp = stmk_version_stamp(&region->store, stmk_latest(&region->table, ref));

	return stmk_readers_have(&region->graph.readers, ref, stamp, slot->node);
}

static bool would_overtake(const struct stmk_commit *commit, const struct stmk_slot *slot)
{
	struct stmk_log_entry read;
	struct stmk_staged *w;
	struct stmk_live live;
	u32 pos;

	if (!slot || slot == commit->slot || stmk_log_live(slot, &live))
		return false;
	for (pos = live.from; pos != live.end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (stmk_log_is_read(&read) && stmk_staged_find(commit, read.ref))
			return true;
	}
	stmk_for_each_staged(w, commit)
		if (live.node && stmk_staged_leads(commit, w) &&
		    has_drained_read(slot, w->write.ref))
			return true;
	return false;
}

/* No new lease starts meanwhile, so a commit waits for one at most. */
int stmk_lease_yield(struct stmk_commit *commit)
{
	struct stmk_region *region = commit->slot->region;
	int err = 0;

	if (!would_overtake(commit, holder(region)))
		return 0;
	/* A crowd that spins would only keep the holder from a CPU. */
	if (!region->lease.blocked++)
		stmk_spin_for_change(region, &region->turns.count, commit->deadline);
	while (!err && holder(region))
		err = wait_turn(commit->slot, commit->deadline, false);
	if (!--region->lease.blocked)
		stmk_event_signal(&region->turns);
	return err;
}
