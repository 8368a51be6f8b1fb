// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A slot's life, and the refs that it holds in reserve. */
#include "engine.h"

/* Closed slots that may wait for the next look. */
#define CLOSED_MAX	64
/* Refs that one call reserves, and that a slot may hold. */
#define RESERVE_BATCH	(STMK_BOUNCE_BYTES / sizeof(u64))
#define RESERVE_MAX	(2 * STMK_WRITES_MAX)

static void free_memory(struct stmk_slot *slot)
{
	stmk_vec_free(&slot->staged);
	stmk_vec_free(&slot->refs);
	kfree(slot->bounce);
	vfree(slot->page);
	kfree(slot);
}

static int attach(struct stmk_region *region, struct stmk_slot *slot)
{
	struct stmk_plan *plan = &region->collector.plan;
	u32 id = 0;

	if (region->nr_slots[slot->writable] >= STMK_SLOTS_MAX)
		return -EMFILE;
	if (region->nr_closed >= CLOSED_MAX)
		stmk_look(region);
	while (id < region->by_id.len && region->by_id.at[id])
		id++;
	if (id == region->by_id.len) {
		/* A collection must not fail for want of memory, so its plan gets room here. */
		if (stmk_vec_reserve(&region->by_id, 1) ||
		    stmk_vec_reserve(&plan->stamps, 2 * (id + 1) - plan->stamps.len) ||
		    stmk_vec_reserve(&plan->followers, id + 1 - plan->followers.len))
			return -ENOMEM;
		region->by_id.len++;
	}
	slot->id = id;
	region->by_id.at[id] = slot;
	region->nr_slots[slot->writable]++;
	list_add_tail(&slot->link, &region->slots);
	/* A region that was made with readers fencing needs a look to end that. */
	stmk_collect_defer(region);
	return 0;
}

struct stmk_slot *stmk_slot_open(struct stmk_region *region, bool writable, u32 pid)
{
	struct stmk_slot *slot = kzalloc(sizeof(*slot), STMK_GFP);
	struct mem_cgroup *caller;
	int err = -ENOMEM;

	BUILD_BUG_ON(2 * STMK_SLOTS_MAX + CLOSED_MAX > U16_MAX);
	if (!slot)
		return ERR_PTR(-ENOMEM);
	slot->region = region;
	slot->writable = writable;
	slot->pid = pid;
	INIT_LIST_HEAD(&slot->queued);
	stmk_event_init(&slot->woken);
	slot->page = __vmalloc(STMK_SLOT_BYTES, STMK_GFP | __GFP_ZERO);
	slot->bounce = kmalloc(STMK_BOUNCE_BYTES, STMK_GFP);
	if (slot->page && slot->bounce) {
		/* A reader must not be made to wait for its cgroup's memory with the lock held. */
		caller = set_active_memcg(writable ? NULL : region->memcg);
		mutex_lock(&region->lock);
		err = attach(region, slot);
		mutex_unlock(&region->lock);
		set_active_memcg(caller);
	}
	if (err) {
		free_memory(slot);
		return ERR_PTR(err);
	}
	return slot;
}

/* Voids all but the newest @keep of its reserved refs. */
static void release_refs(struct stmk_slot *slot, u32 keep)
{
	struct stmk_table *table = &slot->region->table;
	u32 drop = slot->refs.len - min(keep, slot->refs.len), i;

	if (!drop)
		return;
	for (i = 0; i < drop; i++)
		if (stmk_is_reserved(table, slot->refs.at[i], slot->id))
			stmk_table_release(table, lower_32_bits(slot->refs.at[i]));
	slot->refs.len -= drop;
	memmove(slot->refs.at, slot->refs.at + drop, slot->refs.len * sizeof(u64));
}

/* No ioctl is in progress on it. Its reads outlive it, so it stays until they are drained. */
void stmk_slot_close(struct stmk_slot *slot)
{
	struct stmk_region *region = slot->region;
	u32 end;

	mutex_lock(&region->lock);
	stmk_wait_stop(slot, false);
	stmk_slot_end(slot);
	release_refs(slot, 0);
	stmk_conflict_gather(slot);
	slot->closed = true;
	region->nr_slots[slot->writable]--;
	region->nr_closed++;
	stmk_log_head(slot, &end);
	if (end == slot->drained && !slot->tx &&
	    READ_ONCE(slot->page->nr_snapshots) == slot->snapshots)
		stmk_slot_free(slot);
	stmk_collect_defer(region);
	mutex_unlock(&region->lock);
}

void stmk_slot_free(struct stmk_slot *slot)
{
	struct stmk_region *region = slot->region;

	if (slot->writable) {
		region->counts.aborts += READ_ONCE(slot->page->aborts);
		region->counts.rollbacks += READ_ONCE(slot->page->rollbacks);
	}
	region->by_id.at[slot->id] = NULL;
	region->nr_closed--;
	list_del(&slot->link);
	free_memory(slot);
}

/* The store to the clock or the gate that follows makes the marks visible. */
void stmk_slot_publish(struct stmk_slot *slot)
{
	struct stmk_marks *marks = &slot->page->marks;
	const struct stmk_node *tx = slot->tx;

	if (!tx || !(tx->flags & STMK_NODE_LIVE)) {
		if (slot->marked)
			WRITE_ONCE(marks->begin, 0);
		slot->marked = false;
		return;
	}
	WRITE_ONCE(marks->begin, slot->begin | STMK_LOG_LIVE);
	WRITE_ONCE(marks->error, slot->error);
	WRITE_ONCE(marks->horizon, tx->horizon);
	WRITE_ONCE(marks->first, tx->first);
	WRITE_ONCE(marks->limit, tx->limit);
	slot->marked = true;
}

/* Ends its transaction, if it has one. */
STMK_HOT void stmk_slot_end(struct stmk_slot *slot)
{
	struct stmk_region *region = slot->region;

	if (unlikely(slot->forwarder))
		stmk_forward_end(slot, 0);
	stmk_log_end(slot);
	if (slot->tx)
		stmk_graph_finish(&region->graph, slot->tx, region->clock);
	if (unlikely(region->lease.holder == slot))
		stmk_lease_release(slot);
}

/* The refs are left in the bounce buffer, or are @given there. */
static int reserve_batch(struct stmk_slot *slot, u32 count, u32 keep, bool given)
{
	struct stmk_region *region = slot->region;
	int got;

	mutex_lock(&region->lock);
	release_refs(slot, keep);
	if (slot->refs.len + count > RESERVE_MAX)
		got = -E2BIG;
	else if (stmk_vec_reserve(&slot->refs, count))
		got = -ENOMEM;
	else if (given)
		got = stmk_table_claim(&region->table, slot->id, slot->bounce, count);
	else
		got = stmk_table_reserve(&region->table, slot->id, slot->bounce, count);
	if (got > 0) {
		memcpy(slot->refs.at + slot->refs.len, slot->bounce, got * sizeof(u64));
		slot->refs.len += got;
	}
	mutex_unlock(&region->lock);
	return got;
}

int stmk_slot_reserve(struct stmk_slot *slot, struct stmk_refs *refs, bool collect)
{
	u32 count = min_t(u32, refs->count, RESERVE_BATCH);
	int got;

	refs->count = 0;
	if (!slot->writable)
		return -EROFS;
	if (!count)
		return -EINVAL;
	got = reserve_batch(slot, count, refs->keep, false);
	if (stmk_out_of_room(got) && collect) {
		stmk_collect_all(slot->region, 0);
		got = reserve_batch(slot, count, refs->keep, false);
	}
	if (got < 0)
		return got;
	if (copy_to_user(u64_to_user_ptr(refs->refs), slot->bounce, got * sizeof(u64)))
		return -EFAULT;
	refs->count = got;
	return 0;
}

int stmk_slot_claim(struct stmk_slot *slot, struct stmk_refs *refs)
{
	u32 count = min_t(u32, refs->count, RESERVE_BATCH);
	int got;

	if (!slot->writable)
		return -EROFS;
	if (!count)
		return -EINVAL;
	if (copy_from_user(slot->bounce, u64_to_user_ptr(refs->refs), count * sizeof(u64)))
		return -EFAULT;
	got = reserve_batch(slot, count, refs->keep, true);
	if (got < 0)
		return got;
	slot->restores = true;
	refs->count = got;
	return 0;
}
