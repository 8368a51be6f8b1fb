// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "event.h"
#include "lease.h"

void stmk_lease_init(struct stmk_lease *lease)
{
	INIT_LIST_HEAD(&lease->queue);
	stmk_event_init(&lease->turns);
}

void stmk_lease_release(struct stmk_engine *engine)
{
	stmk_assert_locked(engine);
	engine->lease.holder = NULL;
	stmk_event_signal(&engine->lease.turns);
}

/* The slot that has priority, after ending a lease that has expired. */
static struct stmk_slot *holder(struct stmk_engine *engine)
{
	struct stmk_lease *lease = &engine->lease;

	if (lease->holder && ktime_get_ns() >= lease->expires)
		stmk_lease_release(engine);
	return lease->holder;
}

/* Sleeps until priority may have changed hands. */
static int wait_turn(struct stmk_slot *slot, u64 deadline, bool interruptible)
{
	struct stmk_engine *engine = slot->engine;
	u64 until = engine->lease.holder ? min(deadline, engine->lease.expires) : deadline;
	int err = stmk_event_wait(slot, &engine->lease.turns, until, interruptible);

	return err == -ETIMEDOUT && until != deadline ? 0 : err;
}

static void enqueue(struct stmk_lease *lease, struct stmk_ticket *ticket)
{
	struct stmk_ticket *other;

	list_for_each_entry(other, &lease->queue, link)
		if (other->age > ticket->age)
			break;
	list_add_tail(&ticket->link, &other->link);
}

/* Waits in the queue. After a success the caller may call stmk_lease_grant(), before it unlocks. */
int stmk_lease_await(struct stmk_slot *slot, u64 age, u64 deadline)
{
	struct stmk_engine *engine = slot->engine;
	struct stmk_lease *lease = &engine->lease;
	int err = 0;

	stmk_assert_locked(engine);
	slot->ticket.age = age;
	enqueue(lease, &slot->ticket);
	while (!err &&
	       (holder(engine) || lease->blocked || lease->queue.next != &slot->ticket.link))
		err = wait_turn(slot, deadline, true);
	list_del(&slot->ticket.link);
	/* The next in the queue has its turn now, or a new holder's expiry to wait for. */
	stmk_event_signal(&lease->turns);
	return err;
}

void stmk_lease_grant(struct stmk_slot *slot, u64 lease_ns)
{
	stmk_assert_locked(slot->engine);
	slot->engine->lease.holder = slot;
	slot->engine->lease.expires = ktime_get_ns() + lease_ns;
}

static bool has_drained_read(const struct stmk_slot *slot, u64 ref)
{
	const struct stmk_engine *engine = slot->engine;
	u64 stamp = stmk_version_stamp(&engine->store, stmk_latest(&engine->table, ref));

	return stmk_readers_have(&engine->graph.readers, ref, stamp, slot->tracked.cell);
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

/*
 * Waits if the commit would overtake the holder of priority. No new lease starts
 * meanwhile, so a commit waits for one lease at most.
 */
int stmk_lease_yield(struct stmk_commit *commit)
{
	struct stmk_engine *engine = commit->slot->engine;
	int err = 0;

	stmk_assert_locked(engine);
	if (!would_overtake(commit, holder(engine)))
		return 0;
	/* Only the first to wait spins. More would just keep the holder from a CPU. */
	if (!engine->lease.blocked++)
		stmk_spin_for_change(engine, &engine->lease.turns.count, commit->deadline);
	while (!err && holder(engine))
		err = wait_turn(commit->slot, commit->deadline, false);
	if (!--engine->lease.blocked)
		stmk_event_signal(&engine->lease.turns);
	return err;
}
