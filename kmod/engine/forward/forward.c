// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The accesses of forwarding transactions, and the values that pass between them.
 *
 * When a writer commits, whoever took its published value is given a logged read of
 * the real version, and from then on is validated like any other reader.
 */
#include "depend.h"
#include "engine/collect/room.h"
#include "engine/transaction/conflict.h"
#include "engine/wait/lease.h"
#include "forward.h"

/* How long a reader waits for a value that is about to be published. */
#define INTENT_NS	(200 * NSEC_PER_USEC)
/* How many bytes one transaction may offer. Its commit compares them all under the lock. */
#define OFFERED_MAX	(2ULL * STMK_OBJECT_MAX)
/* The most looks that logging one taker's reads needs, unless it forges its log's head. */
#define HONEST_LOOKS	(2 * STMK_ACCESSES / STMK_LOG_ENTRIES + 1)

/* Passes the accesses to @ref, and any others in its bucket. */
#define for_each_in_bucket(access, all, ref) \
	hash_for_each_possible((all)->accesses, access, link, (ref) * (all)->seed)

static struct stmk_access *find_access(const struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_access *access;

	for_each_in_bucket(access, stmk_forwarding(tx), ref)
		if (access->ref == ref && access->owner == tx)
			break;
	return access;
}

/* Finds or makes @tx's access to @ref. Gives NULL if there is no room. */
static struct stmk_access *get_access(struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_forwarding *all = stmk_forwarding(tx);
	struct stmk_access *access = find_access(tx, ref);

	if (access || all->nr_accesses >= STMK_ACCESSES)
		return access;
	access = kzalloc(sizeof(*access), STMK_GFP_LOCKED);
	if (!access)
		return NULL;
	access->owner = tx;
	access->ref = ref;
	access->next = tx->accesses;
	tx->accesses = access;
	hash_add(all->accesses, &access->link, ref * all->seed);
	all->nr_accesses++;
	return access;
}

static void put_offer(struct stmk_engine *engine, struct stmk_offer *offer)
{
	if (!offer || --offer->holders)
		return;
	engine->forwarding->bytes -= stmk_old_bytes(stmk_version(&engine->store, offer->cell));
	stmk_version_free(&engine->heap, offer->cell);
	kfree(offer);
}

/*
 * Finds another transaction that has said it will publish @ref. If @tx read now it would
 * come before that one, and if it then wrote @ref too, the two would form a cycle.
 */
static struct stmk_access *about_to_publish(const struct stmk_forwarder *tx, u64 ref)
{
	struct stmk_access *access;

	for_each_in_bucket(access, stmk_forwarding(tx), ref)
		if (access->ref == ref && access->intends && access->owner != tx &&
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

	for_each_in_bucket(access, all, ref)
		if (access->ref == ref && access->offer && access->owner != tx &&
		    (!last || access->written > last->written))
			last = access;
	for_each_in_bucket(access, all, ref)
		if (access->ref == ref && access->owner != tx &&
		    access->written > (last ? last->written : 0))
			access->owner->after |= tx->bit;
	if (last) {
		tx->after |= last->owner->bit;
		tx->sources |= last->owner->bit;
	}
	return last;
}

static int first_read(struct stmk_forwarder *tx, u64 ref, struct stmk_access **mine)
{
	struct stmk_engine *engine = tx->slot->engine;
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
	source->offer->holders++;
	engine->counts.forwarded++;
	return 0;
}

/*
 * Sets *@cell to the value that a read is forwarded, which lasts as long as the
 * transaction, or to 0 if it is to read the committed version.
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
	*cell = mine->taken ? mine->taken->cell : 0;
	args->stamp = mine->stamp;
	return 0;
}

/* Whether @w writes the same bytes as were published. */
static bool writes_offer(const struct stmk_commit *commit, const struct stmk_staged *w,
			 const struct stmk_offer *offer)
{
	const struct stmk_store *store = &commit->slot->engine->store;
	u64 data = stmk_version_data(offer->cell);

	if (w->write.op == STMK_OP_ADD || stmk_version(store, offer->cell)->size != w->write.size)
		return false;
	if (commit->bounced)
		return stmk_store_holds(store, data, commit->slot->staging.bounce + w->bounce,
					w->write.size);
	return stmk_store_same(store, data, stmk_version_data(w->cell), w->write.size);
}

/* Takes a published value back, and dooms those that took it. */
static void withdraw(struct stmk_forwarder *tx, struct stmk_access *mine)
{
	struct stmk_engine *engine = tx->slot->engine;
	struct stmk_access *access;
	u64 takers = 0;

	if (!mine->offer)
		return;
	for_each_in_bucket(access, engine->forwarding, mine->ref)
		if (access->taken == mine->offer)
			takers |= access->owner->bit;
	stmk_depend_doom(engine->forwarding, takers);
	tx->offered -= stmk_version(&engine->store, mine->offer->cell)->size;
	put_offer(engine, mine->offer);
	mine->offer = NULL;
}

/*
 * In a full region, takes back the published values that nobody has taken. Their writes stay
 * ordered, as if there had been no room to publish them. Returns whether there were any.
 */
bool stmk_forward_withdraw_untaken(struct stmk_engine *engine)
{
	u64 before = engine->forwarding ? engine->forwarding->bytes : 0;
	struct stmk_access *access;
	struct stmk_slot *slot;

	stmk_assert_locked(engine);
	if (!before)
		return false;
	stmk_for_each_slot(slot, engine) {
		access = slot->forwarder ? slot->forwarder->accesses : NULL;
		for (; access; access = access->next)
			if (access->offer && access->offer->holders == 1)
				withdraw(slot->forwarder, access);
	}
	return engine->forwarding->bytes < before;
}

/* Publishes @w's version, which then no longer belongs to @w, if there is room. */
static void make_offer(struct stmk_access *mine, struct stmk_staged *w)
{
	struct stmk_forwarder *tx = mine->owner;

	if (!w->cell || tx->offered + w->write.size > OFFERED_MAX)
		return;
	mine->offer = kzalloc(sizeof(*mine->offer), STMK_GFP_LOCKED);
	if (!mine->offer)
		return;
	swap(mine->offer->cell, w->cell);
	mine->offer->holders = 1;
	tx->offered += w->write.size;
	stmk_forwarding(tx)->bytes += stmk_old_bytes(w->new);
	WRITE_ONCE(w->new->stamp, STMK_STAMP_FORWARDED);
	WRITE_ONCE(w->new->older, 0);
}

/* Orders a write after every other access to its object. With @offer, publishes it. */
static void order_write(struct stmk_commit *commit, struct stmk_staged *w, bool offer)
{
	struct stmk_forwarder *tx = commit->slot->forwarder;
	struct stmk_engine *engine = commit->slot->engine;
	struct stmk_access *mine = find_access(tx, w->write.ref), *access;

	if (mine && mine->offer && writes_offer(commit, w, mine->offer)) {
		mine->kept = true;
		return;
	}
	if (mine)
		withdraw(tx, mine);
	for_each_in_bucket(access, engine->forwarding, w->write.ref)
		if (access->ref == w->write.ref && access != mine)
			tx->after |= access->owner->bit;
	/* An object that a commit creates needs no access, since nobody has been told its ref. */
	if (!mine && (offer || w->write.op != STMK_OP_CREATE))
		mine = get_access(tx, w->write.ref);
	if (!mine)
		return;
	mine->written = ++engine->forwarding->writes;
	mine->intends = !offer;
	if (offer)
		make_offer(mine, w);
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
	stmk_depend_changed(slot->engine->forwarding);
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

	stmk_engine_lock(slot->engine);
	/* Publishing only helps others along, so a lack of room is no error. */
	err = stmk_out_of_room(err) ? 0 : err ?: publish_locked(&commit);
	stmk_stage_undo(&commit);
	stmk_engine_unlock(slot->engine);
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

	/* Each wait drops the lock, so after one the other may be needed again. */
	while (!err) {
		err = stmk_depend_wait(tx, &tx->after, commit->deadline);
		if (!err && commit->slot->engine->lease.holder)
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

/* The object of an uncommitted value that @tx took, or else the last object that it came to. */
static u64 culprit(const struct stmk_forwarder *tx)
{
	const struct stmk_access *last = tx->accesses, *access;

	for (access = last; access; access = access->next)
		if (access->source)
			return access->ref;
	return last ? last->ref : 0;
}

/* Call when the slot's transaction is about to abort. Counts that, if it was doomed. */
bool stmk_forward_count_if_doomed(struct stmk_slot *slot)
{
	if (!slot->forwarder || slot->forwarder->bit)
		return false;
	stmk_conflict_count(slot, STMK_CAUSE_DOOMED, culprit(slot->forwarder));
	return true;
}

/*
 * Logs a read at @stamp for each value that @tx took from @source, which has just committed.
 * Fails if @tx is overtaken: what it read and what it took were then never current together.
 */
static bool log_taken(struct stmk_forwarder *tx, u64 source, u64 stamp)
{
	struct stmk_slot *slot = tx->slot;
	struct stmk_access *access;
	u32 looks = STMK_GATE_LOOKS(slot->engine->gate.value), end;
	struct stmk_live live;

	if (stmk_log_live(slot, &live) || (live.node && stmk_overtaken(live.node)) ||
	    stmk_log_is_stale(slot, &live))
		return false;
	for (access = tx->accesses; access; access = access->next) {
		if (access->source != source)
			continue;
		if (!stmk_room_for_entry(slot, &end) ||
		    STMK_GATE_LOOKS(slot->engine->gate.value) - looks > HONEST_LOOKS)
			return false;
		stmk_log_append(slot, end, access->ref, stamp);
		access->stamp = stamp;
		access->source = 0;
	}
	tx->sources &= ~source;
	/* A look may have frozen it on the way, at a stamp from before these values. */
	return looks == STMK_GATE_LOOKS(slot->engine->gate.value) || !slot->tracked.error;
}

static void release(struct stmk_forwarder *tx)
{
	struct stmk_engine *engine = tx->slot->engine;
	struct stmk_access *access;

	while ((access = tx->accesses)) {
		tx->accesses = access->next;
		put_offer(engine, access->offer);
		put_offer(engine, access->taken);
		engine->forwarding->nr_accesses--;
		kfree(access);
	}
	WRITE_ONCE(tx->slot->page->doomed, 0);
	tx->slot->forwarder = NULL;
	kfree(tx);
}

/* Ends a forwarding transaction. @stamp is its commit's, or 0 if it committed no write. */
void stmk_forward_end(struct stmk_slot *slot, u64 stamp)
{
	struct stmk_forwarding *all = slot->engine->forwarding;
	struct stmk_forwarder *tx = slot->forwarder, *other;
	u64 set, lost = 0;

	stmk_assert_locked(slot->engine);
	/* It read values that never committed, so nobody can have relied on its other reads. */
	if (tx->sources)
		stmk_log_void(slot);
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

/* Call after an attempt to commit that gave @err. Gives the result for the caller. */
int stmk_forward_after_commit(struct stmk_commit *commit, int err)
{
	struct stmk_slot *slot = commit->slot;

	/*
	 * This transaction read values that may never commit, so even its error may be false.
	 * Wait for their writers first. One that did commit has waited already, and must not
	 * drop the lock before the collector has had its chance to empty the journal.
	 */
	if (!commit->stamp && err != -EAGAIN && err != -ERESTARTNOINTR &&
	    stmk_forward_is_unsettled(slot))
		err = stmk_forward_settle(slot, commit->deadline) ?: err;
	if (err)
		return err;
	/* Logging its takers' reads may need a look, which must find this transaction over. */
	stmk_log_end(slot);
	stmk_forward_end(slot, commit->stamp);
	return 0;
}

/* Every slot has been closed, so no transaction is left. */
void stmk_forward_destroy(struct stmk_engine *engine)
{
	kfree(engine->forwarding);
}
