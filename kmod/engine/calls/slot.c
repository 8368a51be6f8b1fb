// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Opening and closing a slot, and the short calls on it. */
#include "calls.h"
#include "engine/collect/collect.h"
#include "engine/collect/plan.h"
#include "engine/collect/room.h"
#include "engine/engine.h"
#include "engine/forward/forward.h"
#include "engine/transaction/conflict.h"
#include "engine/transaction/refs.h"
#include "engine/transaction/slot.h"
#include "engine/transaction/supply.h"
#include "engine/wait/sleep.h"
#include "full.h"
#include "life.h"

static int attach(struct stmk_engine *engine, struct stmk_slot *slot)
{
	int id;

	if (engine->slots.nr_open[slot->writable] >= STMK_SLOTS_MAX)
		return -EMFILE;
	if (engine->slots.nr_closed >= STMK_CLOSED_MAX)
		stmk_collect_look(engine);
	id = stmk_slot_free_id(engine);
	if (id < 0 || (id == engine->slots.by_id.len && stmk_plan_reserve(engine, id + 1)))
		return -ENOMEM;
	stmk_slot_attach(slot, id);
	/* If the region was made with readers fencing for themselves, a look may end that. */
	stmk_collect_defer(engine);
	return 0;
}

struct stmk_slot *stmk_slot_open(struct stmk_engine *engine, bool writable, u32 pid)
{
	struct stmk_slot *slot = stmk_slot_alloc(engine, writable, pid);
	int err;

	if (!slot)
		return ERR_PTR(-ENOMEM);
	stmk_sleeper_init(slot);
	stmk_engine_lock(engine);
	do {
		err = attach(engine, slot);
	} while (stmk_supply(engine, &err));
	stmk_engine_unlock(engine);
	if (!err)
		return slot;
	stmk_slot_free(slot);
	return ERR_PTR(err);
}

/* Whether the slot has anything that the next look must see. */
static bool awaits_look(const struct stmk_slot *slot)
{
	u32 end;

	stmk_log_head(slot, &end);
	return end != slot->drained || slot->tracked.node || slot->footprint.keeps ||
	       READ_ONCE(slot->page->nr_snapshots) != slot->history.snapshots;
}

/* No ioctl may be in progress on the slot. */
void stmk_slot_close(struct stmk_slot *slot)
{
	struct stmk_engine *engine = slot->engine;

	stmk_engine_lock(engine);
	stmk_sleeper_destroy(slot);
	stmk_life_end(slot);
	stmk_refs_release(slot, 0);
	stmk_conflict_gather(slot);
	stmk_slot_retire(slot);
	if (!awaits_look(slot))
		stmk_slot_remove(slot);
	stmk_collect_defer(engine);
	stmk_engine_unlock(engine);
}

int stmk_call_begin(struct stmk_slot *slot, u32 mode, u64 *stamp)
{
	int err;

	stmk_engine_lock(slot->engine);
	err = stmk_life_begin(slot, mode, stamp);
	stmk_engine_unlock(slot->engine);
	return err;
}

static int reserve_again(struct stmk_slot *slot, void *refs)
{
	int err = stmk_refs_reserve(slot, refs);

	stmk_engine_lock(slot->engine);
	return err;
}

int stmk_call_reserve(struct stmk_slot *slot, struct stmk_refs *refs)
{
	struct stmk_need need = {
		.slot = slot,
		.use = STMK_USE_GROW,
		.deadline = STMK_NO_DEADLINE,
		.attempt = reserve_again,
		.arg = refs,
	};
	int err = stmk_refs_reserve(slot, refs);

	if (!stmk_out_of_room(err))
		return err;
	stmk_engine_lock(slot->engine);
	err = stmk_full_retry(&need, err);
	stmk_engine_unlock(slot->engine);
	return err;
}

/* With no transaction live, this ends the slot's wait instead. */
void stmk_call_abort(struct stmk_slot *slot)
{
	struct stmk_live live;

	stmk_engine_lock(slot->engine);
	if (stmk_log_live(slot, &live))
		stmk_sleep_stop(slot);
	stmk_forward_count_if_doomed(slot);
	stmk_life_end(slot);
	stmk_engine_unlock(slot->engine);
}

int stmk_call_settle(struct stmk_slot *slot, u64 deadline)
{
	struct stmk_live live;
	int err;

	stmk_engine_lock(slot->engine);
	err = stmk_log_live(slot, &live) ?: stmk_forward_settle(slot, stmk_host_deadline(deadline));
	stmk_engine_unlock(slot->engine);
	return err;
}

/* The gate is open whenever the lock is free, so with no flag this just waits for the gate. */
void stmk_call_sync(struct stmk_slot *slot, u32 flags)
{
	int wanted = -ENOMEM;

	/* A look cannot wait for memory, so long readers fetch what the last one went without. */
	if (flags)
		stmk_env_stock(slot->engine->store.env, 0);
	stmk_engine_lock(slot->engine);
	if (flags)
		stmk_supply(slot->engine, &wanted);
	if (flags & STMK_SYNC_DRAIN)
		stmk_collect_look(slot->engine);
	else if (flags & STMK_SYNC_ROOM)
		stmk_room_make(slot);
	stmk_engine_unlock(slot->engine);
}
