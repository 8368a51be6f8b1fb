// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "slot.h"

/* Gives a slot that is not yet in the region, or NULL. Needs no lock. */
struct stmk_slot *stmk_slot_alloc(struct stmk_engine *engine, bool writable, u32 pid)
{
	struct stmk_slot *slot = kzalloc(sizeof(*slot), STMK_GFP);

	/* The journal has 16 bits for a slot's number. */
	BUILD_BUG_ON(2 * STMK_SLOTS_MAX + STMK_CLOSED_MAX > U16_MAX);
	if (!slot)
		return NULL;
	slot->engine = engine;
	slot->writable = writable;
	slot->owner.pid = pid;
	INIT_LIST_HEAD(&slot->to_wake);
	slot->page = __vmalloc(STMK_SLOT_BYTES, STMK_GFP_VMALLOC | __GFP_ZERO);
	slot->staging.bounce = kmalloc(STMK_BOUNCE_BYTES, STMK_GFP);
	if (slot->page && slot->staging.bounce)
		return slot;
	stmk_slot_free(slot);
	return NULL;
}

void stmk_slot_free(struct stmk_slot *slot)
{
	stmk_vec_free(NULL, &slot->staging.writes);
	stmk_vec_free(NULL, &slot->reserved.refs);
	kfree(slot->staging.bounce);
	vfree(slot->page);
	kfree(slot);
}

/* Gives the lowest number that is free, with room for it in the table, or -ENOMEM. */
int stmk_slot_free_id(struct stmk_engine *engine)
{
	struct stmk_slots *slots = &engine->slots;
	u32 id;

	stmk_assert_locked(engine);
	for (id = 0; id < slots->by_id.len; id++)
		if (!slots->by_id.at[id])
			return id;
	return stmk_vec_reserve(&engine->lock, &slots->by_id, 1) ?: id;
}

/* Puts the slot into its region, under a number from stmk_slot_free_id(). */
void stmk_slot_attach(struct stmk_slot *slot, u32 id)
{
	struct stmk_slots *slots = &slot->engine->slots;

	stmk_assert_locked(slot->engine);
	slot->id = id;
	slots->by_id.len = max(slots->by_id.len, id + 1);
	slots->by_id.at[id] = slot;
	slots->nr_open[slot->writable]++;
	list_add_tail(&slot->link, &slots->all);
}

/* Marks the slot as closed. Its reads may still matter, so it stays until they are drained. */
void stmk_slot_retire(struct stmk_slot *slot)
{
	stmk_assert_locked(slot->engine);
	slot->closed = true;
	slot->engine->slots.nr_open[slot->writable]--;
	slot->engine->slots.nr_closed++;
}

static void free_removed(struct stmk_chore *chore)
{
	stmk_slot_free(container_of(chore, struct stmk_slot, removal));
}

/* Takes a closed slot out of its region. It is freed when the lock is dropped. */
void stmk_slot_remove(struct stmk_slot *slot)
{
	struct stmk_engine *engine = slot->engine;

	stmk_assert_locked(engine);
	if (slot->writable) {
		engine->counts.aborts += READ_ONCE(slot->page->aborts);
		engine->counts.rollbacks += READ_ONCE(slot->page->rollbacks);
	}
	engine->slots.by_id.at[slot->id] = NULL;
	engine->slots.nr_closed--;
	list_del(&slot->link);
	stmk_lock_add_chore(&engine->lock, &slot->removal, free_removed);
}

/*
 * Transactions begin without a system call, so the kernel cannot know their age. It notes
 * instead when it first finds one behind the clock. The start stamp identifies such a
 * transaction, because any later one on the slot would start at a later stamp.
 */
void stmk_slot_note_behind(struct stmk_slot *slot, u64 began, u64 now)
{
	stmk_assert_locked(slot->engine);
	if (began < slot->engine->clock && slot->behind.stamp != began + 1) {
		slot->behind.stamp = began + 1;
		slot->behind.since = now;
	}
}
