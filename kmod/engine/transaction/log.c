// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "log.h"

/* Gives the position after the last entry, and returns whether a transaction is live. */
inline bool stmk_log_head(const struct stmk_slot *slot, u32 *end)
{
	u32 head;

	stmk_assert_locked(slot->engine);
	*end = slot->drained;
	if (!slot->writable)
		return false;
	/* Pairs with the owner's release, which follows its entries and its last access. */
	head = smp_load_acquire(&slot->page->head);
	if ((head & ~STMK_LOG_LIVE) - slot->drained > STMK_LOG_SPAN)
		return false;
	*end = head & ~STMK_LOG_LIVE;
	return head & STMK_LOG_LIVE && !slot->closed;
}

/* Moves @pos back to the entry that begins a transaction. Fails at the last drained one. */
inline bool stmk_log_last_begin(const struct stmk_slot *slot, u32 *pos,
				struct stmk_log_entry *begin)
{
	const struct stmk_log_entry *log = slot->page->log;
	u32 at = *pos, drained = slot->drained;
	u64 ref = 0;

	stmk_assert_locked(slot->engine);
	while (at != drained && !(ref & STMK_LOG_BEGIN)) {
		at -= STMK_LOG_STEP;
		ref = READ_ONCE(log[STMK_LOG_INDEX(at)].ref);
	}
	*pos = at;
	*begin = (struct stmk_log_entry){ ref, READ_ONCE(log[STMK_LOG_INDEX(at)].stamp) };
	return ref & STMK_LOG_BEGIN;
}

/*
 * The start stamp to use for a transaction whose log states @stamp. If the last look did
 * not see the transaction, it had read nothing by then, so it may as well have begun then.
 * The graph relies on this: no node may turn up that starts before the last look.
 */
u64 stmk_log_began(const struct stmk_engine *engine, u64 stamp)
{
	return clamp(stamp, engine->journal.looked, engine->clock);
}

/* Finds the slot's live transaction. Fails with -EINVAL if there is none. */
STMK_HOT int stmk_log_live(const struct stmk_slot *slot, struct stmk_live *live)
{
	struct stmk_log_entry begin;
	u64 snapshot;

	live->node = NULL;
	if (!stmk_log_head(slot, &live->end)) {
		snapshot = READ_ONCE(slot->page->snapshot);
		live->mode = STMK_TX_SNAPSHOT;
		live->began = min(snapshot - 1, slot->engine->clock);
		live->from = live->end;
		return snapshot ? 0 : -EINVAL;
	}

	live->from = live->end;
	if (stmk_log_last_begin(slot, &live->from, &begin)) {
		live->from += STMK_LOG_STEP;
		live->mode = STMK_LOG_MODE(begin.ref);
		live->began = stmk_log_began(slot->engine, begin.stamp);
		if (begin.ref & STMK_LOG_COMMITTED || live->mode == STMK_TX_SNAPSHOT)
			return -EINVAL;
		return 0;
	}
	if (!slot->tracked.node || !(slot->tracked.node->flags & STMK_NODE_LIVE))
		return -EINVAL;
	live->node = slot->tracked.node;
	live->mode = slot->tracked.node->mode;
	live->began = slot->tracked.node->began;
	return 0;
}

/* Whether a read that is not yet drained shows that the transaction is overtaken. */
bool stmk_log_is_stale(const struct stmk_slot *slot, const struct stmk_live *live)
{
	struct stmk_log_entry read;
	u32 pos;

	stmk_assert_locked(slot->engine);
	if (live->began == slot->engine->clock)
		return false;
	for (pos = live->from; pos != live->end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (stmk_log_is_read(&read) && stmk_read_is_stale(slot->engine, &read))
			return true;
	}
	return false;
}

/* Logs a read, or a start, for an owner that reads by ioctl. The log must have room. */
void stmk_log_append(struct stmk_slot *slot, u32 end, u64 ref, u64 stamp)
{
	struct stmk_log_entry *entry = &slot->page->log[STMK_LOG_INDEX(end)];

	stmk_assert_locked(slot->engine);
	WRITE_ONCE(entry->ref, ref);
	WRITE_ONCE(entry->stamp, stamp);
	WRITE_ONCE(slot->page->gate, slot->engine->gate.value);
	WRITE_ONCE(slot->page->head, (end + STMK_LOG_STEP) | STMK_LOG_LIVE);
}

void stmk_log_drained(struct stmk_slot *slot, u32 pos)
{
	stmk_assert_locked(slot->engine);
	if (slot->drained == pos)
		return;
	slot->drained = pos;
	/* Pairs with the owner's acquire: it may then reuse the entries, and sees the marks. */
	smp_store_release(&slot->page->drained, pos);
}

/* Ends the live transaction. Its reads stay in the log. */
STMK_HOT void stmk_log_end(struct stmk_slot *slot)
{
	struct stmk_slot_page *page = slot->page;

	stmk_assert_locked(slot->engine);
	WRITE_ONCE(page->head, READ_ONCE(page->head) & ~STMK_LOG_LIVE);
	WRITE_ONCE(page->snapshot, 0);
	WRITE_ONCE(page->watch, 0);
}

/* Takes back the live transaction's reads that are not yet drained. */
void stmk_log_void(struct stmk_slot *slot)
{
	struct stmk_live live;
	u32 pos;

	if (stmk_log_live(slot, &live))
		return;
	for (pos = live.from; pos != live.end; pos += STMK_LOG_STEP)
		WRITE_ONCE(slot->page->log[STMK_LOG_INDEX(pos)].ref, 0);
}
