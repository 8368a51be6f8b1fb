// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The accesses of forwarding transactions, and the values that pass between them.
 *
 * A published value is a version that is in no list, so no other mode can reach
 * it. Its @older counts those who hold it. When its writer commits, whoever took
 * it is given a logged read of the real version, and is from then on as any reader.
 */
#include "depend.h"

/* How long a reader waits for a value that is about to be published. */
#define INTENT_NS	(200 * NSEC_PER_USEC)
/* What one transaction may offer, which its commit compares under the lock. */
#define OFFERED_MAX	(2ULL * STMK_OBJECT_MAX)
/* The most that logging one taker's reads needs, unless it forges its log's head. */
#define HONEST_LOOKS	(2 * STMK_ACCESSES / STMK_LOG_ENTRIES + 1)

static struct list_head *bucket(struct stmk_forwarding *all, u64 ref)
{
	return &all->buckets[ref * all->seed >> (64 - STMK_ACCESS_BITS)];
}

static struct stmk_access *next_access(struct stmk_forwarding *all, u64 ref,
				       struct stmk_access *access)
{
	struct list_head *head = bucket(all, ref), *at = access ? access->link.next : head->next;

	for (; at != head; at = at->next) {
		access = list_entry(at, struct stmk_access, link);
		if (access->ref == ref)
			return access;
	}
	return NULL;
}

#define for_each_access(access, all, ref) \
	for (access = NULL; (access = next_access(all, ref, access));)

static struct stmk_access *find_access(const struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_access *access;

	for_each_access(access, stmk_forwarding(tx), ref)
		if (access->owner == tx)
			break;
	return access;
}

/* NULL if there is no room. */
static struct stmk_access *get_access(struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_forwarding *all = stmk_forwarding(tx);
	struct stmk_access *access = find_access(tx, ref);

	if (access || all->nr_accesses >= STMK_ACCESSES)
		return access;
	access = kzalloc(sizeof(*access), STMK_GFP);
	if (!access)
		return NULL;
	access->owner = tx;
	access->ref = ref;
	access->next = tx->accesses;
	tx->accesses = access;
	list_add(&access->link, bucket(all, ref));
	all->nr_accesses++;
	return access;
}

static void put_value(struct stmk_region *region, u32 cell)
{
	struct stmk_version *value = cell ? stmk_version(&region->store, cell) : NULL;

	if (value && !--value->older)
		stmk_version_free(&region->heap, cell);
}

/* To read now would put @tx before one that is about to write, and if it writes too, in a cycle. */
static struct stmk_access *about_to_publish(const struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_access *access;

	for_each_access(access, stmk_forwarding(tx), ref)
		if (access->intends && access->owner != tx &&
		    !stmk_depend_follows(access->owner, tx))
			break;
	return access;
}

/* Ends a wait that gave @err. A call that a signal restarts goes on with the time it had left. */
static int stop_waiting(struct stmk_forwarder *tx, int err)
{
	if (err != -ERESTARTNOINTR)
		tx->patience = 0;
	return err;
}

static int await_value(struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_access *access;
	int err = 0;

	while (tx->bit && (access = about_to_publish(tx, ref))) {
		tx->patience = tx->patience ?: ktime_get_ns() + INTENT_NS;
		if (err)
			access->intends = false;	/* so that nobody waits for it again */
		else
			err = stmk_depend_sleep(tx, tx->patience);
		if (err && err != -ETIMEDOUT)
			return stop_waiting(tx, err);
	}
	return stop_waiting(tx, tx->bit ? 0 : -EAGAIN);
}

/* Orders @tx after the last offer for @ref, which it returns, and before any later write. */
static struct stmk_access *order_read(struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_forwarding *all = stmk_forwarding(tx);
	struct stmk_access *access, *last = NULL;

	for_each_access(access, all, ref)
		if (access->offer && access->owner != tx &&
		    (!last || access->written > last->written))
			last = access;
	for_each_access(access, all, ref)
		if (access->written > (last ? last->written : 0) && access->owner != tx)
			access->owner->after |= tx->bit;
	if (last) {
		tx->after |= last->owner->bit;
		tx->sources |= last->owner->bit;
	}
	return last;
}

static int first_read(struct stmk_forwarder *tx, u64 ref, struct stmk_access **mine)
{
	struct stmk_region *region = tx->slot->region;
	struct stmk_access *source;
	int err = await_value(tx, ref);

	*mine = err ? NULL : get_access(tx, ref);
	if (!*mine)
		return err;
	(*mine)->read = true;
	source = order_read(tx, ref);
	err = stmk_depend_break_cycles(tx);
	if (err || !source)
		return err;

	(*mine)->taken = source->offer;
	(*mine)->source = source->owner->bit;
	(*mine)->stamp = STMK_STAMP_FORWARDED;
	stmk_version(&region->store, source->offer)->older++;
	region->counts.forwarded++;
	return 0;
}

/*
 * Gives the value that a read is forwarded, which lasts as long as the transaction,
 * or 0 for the committed one. May drop the lock.
 */
int stmk_forward_read(struct stmk_slot *slot, struct stmk_read_args *args, u32 *cell)
{
	struct stmk_forwarder *tx = stmk_depend_join(slot);
	struct stmk_access *mine;
	int err = 0;

	*cell = 0;
	if (!tx || !tx->bit)
		return tx ? -EAGAIN : 0;
	mine = find_access(tx, args->ref);
	if (!mine || !mine->read)
		err = first_read(tx, args->ref, &mine);
	if (err || !mine)
		return err;
	mine->intends |= args->flags & STMK_READ_UPDATE && !mine->written;
	*cell = mine->taken;
	args->stamp = mine->stamp;
	return 0;
}

static bool writes_offer(const struct stmk_commit *commit, const struct stmk_staged *w, u32 offer)
{
	const struct stmk_store *store = &commit->slot->region->store;
	u64 data = stmk_version_data(store, offer);

	if (!offer || w->write.op == STMK_OP_ADD ||
	    stmk_version(store, offer)->size != w->write.size)
		return false;
	if (commit->bounced)
		return stmk_store_holds(store, data, commit->slot->bounce + w->bounce,
					w->write.size);
	return stmk_store_same(store, data, stmk_version_data(store, w->cell), w->write.size);
}

/* Dooms those that took the offer. */
static void withdraw(struct stmk_forwarder *tx, struct stmk_access *mine)
{
	struct stmk_region *region = tx->slot->region;
	struct stmk_access *access;
	u64 takers = 0;

	if (!mine->offer)
		return;
	for_each_access(access, region->forwarding, mine->ref)
		if (access->taken == mine->offer)
			takers |= access->owner->bit;
	stmk_depend_doom(region->forwarding, takers);
	tx->offered -= stmk_version(&region->store, mine->offer)->size;
	put_value(region, mine->offer);
	mine->offer = 0;
}

/* Orders a write after every other access to its object. With @offer, takes its version. */
static void order_write(struct stmk_commit *commit, struct stmk_staged *w, bool offer)
{
	struct stmk_forwarder *tx = commit->slot->forwarder;
	struct stmk_region *region = commit->slot->region;
	struct stmk_access *mine = find_access(tx, w->write.ref), *access;

	if (mine && writes_offer(commit, w, mine->offer)) {
		mine->kept = true;
		return;
	}
	if (mine)
		withdraw(tx, mine);
	for_each_access(access, region->forwarding, w->write.ref)
		if (access != mine)
			tx->after |= access->owner->bit;
	/* Hardly anyone can know the ref of an object that was neither there nor offered. */
	if (!mine && (offer || w->write.op != STMK_OP_CREATE))
		mine = get_access(tx, w->write.ref);
	if (!mine)
		return;
	mine->written = ++region->forwarding->writes;
	mine->intends = !offer;
	if (!offer || !w->cell || tx->offered + w->write.size > OFFERED_MAX)
		return;
	swap(mine->offer, w->cell);
	tx->offered += w->write.size;
	WRITE_ONCE(stmk_version(&region->store, mine->offer)->stamp, STMK_STAMP_FORWARDED);
	WRITE_ONCE(stmk_version(&region->store, mine->offer)->older, 1);
}

static int order_writes(struct stmk_commit *commit, bool offer)
{
	struct stmk_forwarder *tx = commit->slot->forwarder;
	struct stmk_staged *w;

	if (!tx->bit)
		return -EAGAIN;
	stmk_for_each_staged(w, commit)
		if (stmk_staged_leads(commit, w))
			order_write(commit, w, offer);
	return stmk_depend_break_cycles(tx);
}

static int publish_locked(struct stmk_commit *commit)
{
	struct stmk_slot *slot = commit->slot;
	int err = stmk_log_live(slot, &commit->live);

	if (err || commit->live.mode != STMK_TX_FORWARD)
		return -EINVAL;
	if (!stmk_depend_join(slot))
		return 0;
	/* A write for which there is no room is ordered all the same. */
	stmk_stage_rest(commit);
	err = order_writes(commit, true);
	stmk_depend_changed(slot->region->forwarding);
	return err;
}

int stmk_forward_publish(struct stmk_slot *slot, const struct stmk_publish_args *args)
{
	struct stmk_commit_args list = { .nr_writes = args->nr_writes, .writes = args->writes };
	struct stmk_commit commit = { .slot = slot };
	struct stmk_staged *w;
	int err;

	if (!args->nr_writes || args->nr_writes > STMK_PUBLISH_MAX)
		return args->nr_writes ? -E2BIG : -EINVAL;
	err = stmk_stage_fetch(&commit, &list);
	if (err)
		return err;
	stmk_for_each_staged(w, &commit)
		if (w->write.op != STMK_OP_WRITE)
			return -EINVAL;
	err = commit.bounced ? 0 : stmk_stage_large(&commit);

	mutex_lock(&slot->region->lock);
	/* To publish is only to help others along: the commit will order the write. */
	err = stmk_out_of_room(err) ? 0 : err ?: publish_locked(&commit);
	stmk_stage_undo(&commit);
	mutex_unlock(&slot->region->lock);
	return err;
}

/* Orders the writes that were not published as they are, and waits for the commit's turn. */
int stmk_forward_take_turn(struct stmk_commit *commit)
{
	struct stmk_forwarder *tx = stmk_depend_join(commit->slot);
	struct stmk_access *access;
	int err;

	if (!tx)
		return 0;
	for (access = tx->accesses; access; access = access->next)
		access->kept = false;
	err = order_writes(commit, false);
	for (access = tx->accesses; access && !err; access = access->next)
		if (!access->kept)
			withdraw(tx, access);

	/* Either wait drops the lock, and so may bring the other about again. */
	while (!err) {
		err = stmk_depend_wait(tx, &tx->after, commit->deadline);
		if (!err && commit->slot->region->lease.holder)
			err = stmk_lease_yield(commit);
		if (tx->bit && !tx->after)
			break;
	}
	return stop_waiting(tx, err);
}

/* Waits until all that the transaction has read is committed, and known to be consistent. */
int stmk_forward_settle(struct stmk_slot *slot, u64 deadline)
{
	struct stmk_forwarder *tx = slot->forwarder;

	return tx ? stop_waiting(tx, stmk_depend_wait(tx, &tx->sources, deadline)) : 0;
}

/* Whether it has read a value that is not committed, and may never be. */
bool stmk_forward_is_unsettled(const struct stmk_slot *slot)
{
	return slot->forwarder && slot->forwarder->sources;
}

bool stmk_forward_is_doomed(const struct stmk_slot *slot)
{
	return slot->forwarder && !slot->forwarder->bit;
}

/* A value that it took and that is not committed, or else the last object that it came to. */
u64 stmk_forward_culprit(const struct stmk_slot *slot)
{
	const struct stmk_access *last = slot->forwarder->accesses, *access;

	for (access = last; access; access = access->next)
		if (access->source)
			return access->ref;
	return last ? last->ref : 0;
}

/* Fails if it is overtaken, since what it took and what it read may then never have met. */
static bool log_taken(struct stmk_forwarder *tx, u64 source, u64 stamp)
{
	struct stmk_slot *slot = tx->slot;
	struct stmk_access *access;
	u32 looks = STMK_GATE_LOOKS(slot->region->gate), end;
	struct stmk_live live;

	if (stmk_log_live(slot, &live) || (live.node && stmk_overtaken(live.node)) ||
	    stmk_log_is_stale(slot, &live))
		return false;
	for (access = tx->accesses; access; access = access->next) {
		if (access->source != source)
			continue;
		if (!stmk_log_room(slot, &end) ||
		    STMK_GATE_LOOKS(slot->region->gate) - looks > HONEST_LOOKS)
			return false;
		stmk_log_append(slot, end, access->ref, stamp);
		access->stamp = stamp;
		access->source = 0;
	}
	tx->sources &= ~source;
	return true;
}

static void release(struct stmk_forwarder *tx)
{
	struct stmk_region *region = tx->slot->region;
	struct stmk_access *access;

	while ((access = tx->accesses)) {
		tx->accesses = access->next;
		put_value(region, access->offer);
		put_value(region, access->taken);
		region->forwarding->nr_accesses--;
		kfree(access);
	}
	WRITE_ONCE(tx->slot->page->doomed, 0);
	tx->slot->forwarder = NULL;
	kfree(tx);
}

/* A zombie's reads count for nothing. Any other attempt's may have been believed. */
static void void_reads(struct stmk_slot *slot)
{
	struct stmk_live live;
	u32 pos;

	if (stmk_log_live(slot, &live))
		return;
	for (pos = live.from; pos != live.end; pos += STMK_LOG_STEP)
		WRITE_ONCE(slot->page->log[STMK_LOG_INDEX(pos)].ref, 0);
}

/* @stamp is its commit's, or 0 if it wrote nothing. */
void stmk_forward_end(struct stmk_slot *slot, u64 stamp)
{
	struct stmk_forwarding *all = slot->region->forwarding;
	struct stmk_forwarder *tx = slot->forwarder, *other;
	u64 set, lost = 0;

	if (tx->sources)
		void_reads(slot);
	for (set = tx->bit ? all->members : 0; set;) {
		other = stmk_depend_pop(all, &set);
		if (other->sources & tx->bit && (!stamp || !log_taken(other, tx->bit, stamp)))
			lost |= other->bit;
	}
	stmk_depend_doom(all, lost);
	if (tx->bit)
		stmk_depend_leave(tx);
	release(tx);
}
