// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The wait-graph of the forwarding transactions: its cycles, dooming, and waiting one's turn. */
#include "depend.h"
#include "engine/wait/event.h"

/* Breaking a cycle tries every combination of up to this many transactions. */
#define SUSPECTS_MAX	8

static struct stmk_forwarding *create(void)
{
	struct stmk_forwarding *all = kzalloc(sizeof(*all), STMK_GFP_LOCKED);

	if (!all)
		return NULL;
	all->seed = get_random_u64() | 1;
	hash_init(all->accesses);
	return all;
}

/* Gives the state of @slot's live transaction, or NULL if there is no room to track it. */
struct stmk_forwarder *stmk_depend_join(struct stmk_slot *slot)
{
	struct stmk_engine *engine = slot->engine;
	struct stmk_forwarding *all;
	struct stmk_forwarder *tx;

	stmk_assert_locked(engine);
	if (slot->forwarder)
		return slot->forwarder;
	all = engine->forwarding ?: create();
	engine->forwarding = all;
	tx = all && ~all->members ? kzalloc(sizeof(*tx), STMK_GFP_LOCKED) : NULL;
	if (!tx)
		return NULL;
	tx->slot = slot;
	tx->bit = ~all->members & (all->members + 1);
	all->members |= tx->bit;
	all->at[__ffs64(tx->bit)] = tx;
	slot->forwarder = tx;
	return tx;
}

static void wake(struct stmk_forwarder *tx)
{
	stmk_forwarding(tx)->sleepers &= ~tx->bit;
	stmk_event_signal(&tx->slot->sleeper.woken);
}

/* Wakes only those that can go on, or each commit of a chain would wake all the rest. */
void stmk_depend_changed(struct stmk_forwarding *all)
{
	struct stmk_forwarder *tx;
	u64 set;

	WRITE_ONCE(all->changes, all->changes + 1);
	for (set = all->sleepers; set;) {
		tx = stmk_depend_pop(all, &set);
		if (!tx->awaited || !*tx->awaited)
			wake(tx);
	}
}

/* Stops tracking @tx, so that nobody waits for it or sees its accesses. It must be no source. */
void stmk_depend_leave(struct stmk_forwarder *tx)
{
	struct stmk_forwarding *all = stmk_forwarding(tx);
	struct stmk_access *access;
	u64 set;

	stmk_assert_locked(tx->slot->engine);
	for (access = tx->accesses; access; access = access->next)
		hash_del(&access->link);
	if (all->sleepers & tx->bit)
		wake(tx);
	all->members &= ~tx->bit;
	for (set = all->members; set;)
		stmk_depend_pop(all, &set)->after &= ~tx->bit;
	tx->bit = 0;
	stmk_depend_changed(all);
}

/* Gives @set and all that took values from it, directly or not. */
static u64 with_dependants(const struct stmk_forwarding *all, u64 set)
{
	const struct stmk_forwarder *tx;
	u64 before, rest;

	do {
		before = set;
		for (rest = all->members & ~set; rest;) {
			tx = stmk_depend_pop(all, &rest);
			if (tx->sources & set)
				set |= tx->bit;
		}
	} while (set != before);
	return set;
}

void stmk_depend_doom(struct stmk_forwarding *all, u64 set)
{
	struct stmk_forwarder *tx;

	for (set = set ? with_dependants(all, set) : 0; set;) {
		tx = stmk_depend_pop(all, &set);
		WRITE_ONCE(tx->slot->page->doomed, 1);
		stmk_depend_leave(tx);
	}
}

/* Gives @set and all that must end before any of it, as if those in @without were gone. */
static u64 with_predecessors(const struct stmk_forwarding *all, u64 set, u64 without)
{
	u64 todo = set & ~without, new;

	for (set = todo; todo; set |= new, todo |= new)
		new = stmk_depend_pop(all, &todo)->after & ~set & ~without;
	return set;
}

bool stmk_depend_follows(const struct stmk_forwarder *tx, const struct stmk_forwarder *other)
{
	return with_predecessors(stmk_forwarding(tx), tx->after, 0) & other->bit;
}

/* Gives up to SUSPECTS_MAX of the transactions that are on a cycle with @tx. */
static u64 find_suspects(const struct stmk_forwarder *tx, u64 predecessors)
{
	const struct stmk_forwarder *other;
	u64 suspects = 0;

	for (predecessors &= ~tx->bit; predecessors && hweight64(suspects) < SUSPECTS_MAX;) {
		other = stmk_depend_pop(stmk_forwarding(tx), &predecessors);
		if (stmk_depend_follows(other, tx))
			suspects |= other->bit;
	}
	return suspects;
}

/*
 * Call after adding edges to or from @tx, so that any cycle passes through it.
 * Dooms the fewest transactions that break every cycle, counting those that took their
 * values. If dooming @tx is as good, it dooms @tx and gives -EAGAIN.
 */
int stmk_depend_break_cycles(struct stmk_forwarder *tx)
{
	struct stmk_forwarding *all = stmk_forwarding(tx);
	u64 predecessors, suspects, victims, lost, least;

	stmk_assert_locked(tx->slot->engine);
	if (!tx->bit)
		return -EAGAIN;
	predecessors = with_predecessors(all, tx->after, 0);
	if (!(predecessors & tx->bit))
		return 0;
	least = with_dependants(all, tx->bit);
	suspects = least == tx->bit ? 0 : find_suspects(tx, predecessors);
	for (victims = suspects; victims; victims = (victims - 1) & suspects) {
		lost = with_dependants(all, victims);
		if (hweight64(lost) < hweight64(least) &&
		    !(with_predecessors(all, tx->after, lost) & tx->bit))
			least = lost;
	}
	stmk_depend_doom(all, least);
	return tx->bit ? 0 : -EAGAIN;
}

/* Drops the lock until something changes. Gives what stmk_event_wait() does. */
int stmk_depend_sleep(struct stmk_forwarder *tx, u64 until)
{
	struct stmk_engine *engine = tx->slot->engine;
	struct stmk_forwarding *all = engine->forwarding;
	int err;

	stmk_assert_locked(engine);
	if (ktime_get_ns() >= until)
		return -ETIMEDOUT;
	/* If it waits for a transaction that is asleep, its turn is not near, so do not spin. */
	if ((!tx->awaited || !(*tx->awaited & all->sleepers)) &&
	    stmk_spin_for_change(engine, &all->changes, until))
		return 0;
	all->sleepers |= tx->bit;
	err = stmk_event_wait(tx->slot, &tx->slot->sleeper.woken, until, false);
	all->sleepers &= ~tx->bit;
	return err;
}

/* Dooms those that hold up @set. One that only waits for another is spared, and can go on. */
static void give_up(struct stmk_forwarding *all, u64 set)
{
	const struct stmk_forwarder *tx;
	u64 stalled = 0;

	for (set = with_predecessors(all, set, 0); set;) {
		tx = stmk_depend_pop(all, &set);
		if (!tx->awaited)
			stalled |= tx->bit;
	}
	stmk_depend_doom(all, stalled);
}

/*
 * Waits until *@set, which is @tx's @after or @sources, is empty. The first wait sets
 * @tx->patience to a time after which it dooms whoever holds it up.
 */
int stmk_depend_wait(struct stmk_forwarder *tx, const u64 *set, u64 deadline)
{
	bool late = false;
	int err = 0;

	stmk_assert_locked(tx->slot->engine);
	tx->awaited = set;
	while (tx->bit && *set && !err) {
		if (!tx->patience)
			tx->patience = ktime_get_ns() + STMK_FORWARD_WAIT_NS;
		if (late)
			give_up(stmk_forwarding(tx), *set);
		if (!tx->bit || !*set)
			break;
		err = stmk_depend_sleep(tx, min(deadline, late ? ktime_get_ns() + NSEC_PER_MSEC :
								 tx->patience));
		if (err == -ETIMEDOUT && ktime_get_ns() < deadline) {
			late = true;
			err = 0;
		}
	}
	tx->awaited = NULL;
	return err ?: tx->bit ? 0 : -EAGAIN;
}
