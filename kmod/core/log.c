// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Reading a slot's log, of which nothing is trusted, and writing it for the plain ioctls. */
#include "engine.h"

/* Gives the position after the last entry, and returns whether a transaction is live. */
STMK_HOT bool stmk_log_head(const struct stmk_slot *slot, u32 *end)
{
	u32 head;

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

/* Moves @pos back to the start of a transaction, or else to the oldest entry. */
STMK_HOT bool stmk_log_last_begin(const struct stmk_slot *slot, u32 *pos,
				  struct stmk_log_entry *begin)
{
	const struct stmk_log_entry *log = slot->page->log;
	u32 at = *pos, drained = slot->drained;
	u64 ref = 0;

	while (at != drained && !(ref & STMK_LOG_BEGIN)) {
		at -= STMK_LOG_STEP;
		ref = READ_ONCE(log[STMK_LOG_INDEX(at)].ref);
	}
	*pos = at;
	*begin = (struct stmk_log_entry){ ref, READ_ONCE(log[STMK_LOG_INDEX(at)].stamp) };
	return ref & STMK_LOG_BEGIN;
}

/*
 * A transaction that the last look did not see has read nothing before it, so it
 * may as well have begun then. The graph relies on no earlier start turning up.
 */
u64 stmk_log_began(const struct stmk_region *region, u64 claimed)
{
	return clamp(claimed, region->looked, region->clock);
}

/* Fails with -EINVAL if no transaction is live. */
STMK_HOT int stmk_log_live(const struct stmk_slot *slot, struct stmk_live *live)
{
	struct stmk_log_entry begin;
	u64 snapshot;

	live->node = NULL;
	if (!stmk_log_head(slot, &live->end)) {
		snapshot = READ_ONCE(slot->page->snapshot);
		live->mode = STMK_TX_SNAPSHOT;
		live->began = min(snapshot - 1, slot->region->clock);
		live->from = live->end;
		return snapshot ? 0 : -EINVAL;
	}

	live->from = live->end;
	if (stmk_log_last_begin(slot, &live->from, &begin)) {
		live->from += STMK_LOG_STEP;
		live->mode = STMK_LOG_MODE(begin.ref);
		live->began = stmk_log_began(slot->region, begin.stamp);
		if (begin.ref & STMK_LOG_COMMITTED || live->mode == STMK_TX_SNAPSHOT)
			return -EINVAL;
		return 0;
	}
	if (!slot->tx || !(slot->tx->flags & STMK_NODE_LIVE))
		return -EINVAL;
	live->node = slot->tx;
	live->mode = slot->tx->mode;
	live->began = slot->tx->began;
	return 0;
}

/* Whether the reads that are not yet drained show that it is overtaken. */
bool stmk_log_is_stale(const struct stmk_slot *slot, const struct stmk_live *live)
{
	struct stmk_log_entry read;
	u32 pos;

	if (live->began == slot->region->clock)
		return false;
	for (pos = live->from; pos != live->end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (stmk_log_is_read(&read) && stmk_read_is_stale(slot->region, &read))
			return true;
	}
	return false;
}

void stmk_log_append(struct stmk_slot *slot, u32 end, u64 ref, u64 stamp)
{
	struct stmk_log_entry *entry = &slot->page->log[STMK_LOG_INDEX(end)];

	WRITE_ONCE(entry->ref, ref);
	WRITE_ONCE(entry->stamp, stamp);
	WRITE_ONCE(slot->page->gate, slot->region->gate);
	WRITE_ONCE(slot->page->head, (end + STMK_LOG_STEP) | STMK_LOG_LIVE);
}

void stmk_log_drained(struct stmk_slot *slot, u32 pos)
{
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

	WRITE_ONCE(page->head, READ_ONCE(page->head) & ~STMK_LOG_LIVE);
	WRITE_ONCE(page->snapshot, 0);
	WRITE_ONCE(page->watch, 0);
}

/* No live transaction can come to precede one that had finished by this stamp. */
static u64 settled_stamp(struct stmk_region *region)
{
	u64 settled = region->clock, watch;
	struct stmk_slot *slot;

	if (region->looked == region->clock)
		return settled;
	/* Pairs with the fence after the owner sets @watch: if we miss it, it reads after us. */
	smp_mb();
	stmk_for_each_slot(slot, region) {
		watch = slot->writable && !slot->closed ? READ_ONCE(slot->page->watch) : 0;
		if (watch)
			settled = min(settled, max(watch - 1, region->looked));
	}
	return settled;
}

/* Drops the finished transactions that cannot matter, without disturbing anyone. */
static void drop_settled(struct stmk_slot *slot, u32 pos)
{
	struct stmk_region *region = slot->region;
	struct stmk_log_entry begin;
	u64 settled;

	if (region->open || (slot->tx && slot->tx->horizon <= region->looked))
		return;
	settled = settled_stamp(region);
	do {
		if (!stmk_log_last_begin(slot, &pos, &begin))
			return;
	} while (begin.stamp > settled);

	if (slot->tx) {
		stmk_graph_finish(&region->graph, slot->tx, region->clock);
		stmk_slot_publish(slot);
	}
	stmk_log_drained(slot, pos);
}

/* Leaves at least half of an honest log free. */
void stmk_log_make_room(struct stmk_slot *slot)
{
	u32 end;

	stmk_log_head(slot, &end);
	drop_settled(slot, end);
	if (end - slot->drained > STMK_LOG_SPAN / 2)
		stmk_look(slot->region);
}

/* Returns whether a transaction is live, and where the next entry goes. */
bool stmk_log_room(struct stmk_slot *slot, u32 *end)
{
	bool live = stmk_log_head(slot, end);

	if (*end - slot->drained < STMK_LOG_SPAN)
		return live;
	stmk_log_make_room(slot);
	return stmk_log_head(slot, end);
}
