// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The live transactions, and the old versions kept for each.
 *
 * A transaction holds the versions that were the latest at some stamp in a range
 * of its own. That is all of them, less those overwritten by the range's start
 * and those made after its end. So one pass over the versions, which files each
 * between the ranges' sorted bounds, serves every transaction.
 *
 * Anyone who may read can ask, so this makes no look and keeps dropping the lock.
 * While a sweep moves the list under it, the sums are estimates.
 */
#include "engine.h"

/* Versions and readers that are passed before others may have the lock. */
#define WHO_STEP	256

struct amount {
	u64 bytes;
	u64 versions;
};

/* The sums are of what lies since the bound before, until accumulate(). */
struct bound {
	u64 stamp;
	struct amount made;		/* by this stamp */
	struct amount overwritten;	/* likewise */
};

struct stretch {
	u64 from;	/* STMK_NEVER if it holds only what it has read */
	u64 until;
};

/**
 * struct census - one answer in the making
 * @region:    the region
 * @records:   by slot; one with no mode stands for no transaction
 * @ranges:    likewise
 * @nr_slots:  how many those are
 * @bounds:    in order
 * @nr_bounds: their number
 * @by_reads:  some transaction holds only what it has read
 * @steps:     since the lock was taken
 */
struct census {
	struct stmk_region *region;
	struct stmk_who_record *records;
	struct stretch *ranges;
	u32 nr_slots;
	struct bound *bounds;
	u32 nr_bounds;
	bool by_reads;
	u32 steps;
};

/*
 * Transactions begin without the kernel, so it can only note when it first finds
 * one behind the clock. No later one on the slot can have the same start stamp.
 */
static void note_behind(struct stmk_slot *slot, u64 began, u64 now)
{
	if (began < slot->region->clock && slot->behind.stamp != began + 1) {
		slot->behind.stamp = began + 1;
		slot->behind.since = now;
	}
}

/* Within a look that began at @now. */
void stmk_who_note(struct stmk_slot *slot, u64 now)
{
	note_behind(slot, slot->tx ? slot->tx->began : READ_ONCE(slot->page->snapshot) - 1, now);
}

/* A root reads as of its horizon, unless some writers in its window do not follow it. */
static u64 root_until(const struct stmk_plan *plan, const struct stmk_node *root)
{
	u32 i;

	for (i = 0; i < plan->followers.len; i++)
		if (plan->followers.at[i].window.from == root->horizon)
			return plan->followers.at[i].window.until;
	return root->horizon - 1;
}

/* As stmk_plan_make() decides, but a root that needs part of a window counts all of it. */
static struct stretch needed(const struct stmk_slot *slot, const struct stmk_live *live)
{
	const struct stmk_plan *plan = &slot->region->collector.plan;
	struct stretch range = { STMK_NEVER, 0 };
	const struct stmk_node *tx = live->node;

	if (live->mode == STMK_TX_SNAPSHOT)
		return (struct stretch){ live->began, live->began };
	if (!tx)
		return range;
	if (stmk_is_root(tx)) {
		range.from = tx->horizon - 1;
		range.until = root_until(plan, tx);
	} else if (slot->pinned) {
		range = (struct stretch){ slot->pinned - 1, slot->pinned - 1 };
	}
	if (tx->mode == STMK_TX_REORDER && tx->limit == STMK_NEVER &&
	    plan->blind_from != STMK_NEVER && tx->began < plan->clock) {
		range.from = min(range.from, max(plan->blind_from - 1, tx->began));
		range.until = max(range.until, plan->clock);
	}
	return range;
}

static void describe(struct census *census, struct stmk_slot *slot)
{
	struct stretch *range = &census->ranges[slot->id];
	struct stmk_region *region = census->region;
	u64 now = ktime_get_ns();
	struct stmk_live live;
	bool overtaken;

	if (slot->closed || stmk_log_live(slot, &live))
		return;
	note_behind(slot, live.began, now);
	overtaken = live.node && stmk_overtaken(live.node);
	census->records[slot->id] = (struct stmk_who_record){
		.began = live.began,
		.behind = region->clock - live.began,
		.age_ns = slot->behind.stamp == live.began + 1 ? now - slot->behind.since : 0,
		.slot = slot->id,
		.pid = stmk_env_pid(slot),
		.mode = live.mode,
		.flags = (slot->writable ? 0 : STMK_WHO_RDONLY) |
			 (overtaken ? STMK_WHO_OVERTAKEN : 0) |
			 (region->lease.holder == slot && now < region->lease.expires ?
			  STMK_WHO_PRIORITY : 0),
	};
	*range = needed(slot, &live);
	if (range->from == STMK_NEVER) {
		census->by_reads |= overtaken;
		return;
	}
	census->bounds[census->nr_bounds++].stamp = range->from;
	census->bounds[census->nr_bounds++].stamp = range->until;
}

static int compare_bounds(const void *a, const void *b)
{
	const struct bound *x = a, *y = b;

	return (x->stamp > y->stamp) - (x->stamp < y->stamp);
}

/* The first at or after @stamp; past the last there is a spare one. */
static struct bound *bound_at(const struct census *census, u64 stamp)
{
	u32 low = 0, high = census->nr_bounds, mid;

	while (low < high) {
		mid = (low + high) / 2;
		if (census->bounds[mid].stamp < stamp)
			low = mid + 1;
		else
			high = mid;
	}
	return &census->bounds[low];
}

static void add(struct amount *sum, struct amount more)
{
	sum->bytes += more.bytes;
	sum->versions += more.versions;
}

static void charge_readers(struct census *census, u64 ref, u64 stamp, u32 bytes)
{
	const struct stmk_graph *graph = &census->region->graph;
	const struct stmk_reader *reader;
	const struct stmk_node *node;
	u32 left = 2 * STMK_SLOTS_MAX;

	stmk_for_each_reader(reader, &graph->readers, ref, stamp) {
		node = stmk_node(graph, reader->node);
		if (node->flags & STMK_NODE_LIVE && node->slot < census->nr_slots &&
		    census->ranges[node->slot].from == STMK_NEVER) {
			census->records[node->slot].held_bytes += bytes;
			census->records[node->slot].held_versions++;
		}
		census->steps++;
		if (!--left)
			break;
	}
}

/* Lets others have the lock now and then. Returns false if versions may have been freed. */
static bool step(struct census *census)
{
	u64 gate = census->region->gate;

	if (++census->steps < WHO_STEP)
		return true;
	census->steps = 0;
	stmk_region_relax(census->region);
	return gate == census->region->gate;
}

static void file_versions(struct census *census, u32 index)
{
	const struct stmk_store *store = &census->region->store;
	u64 entry = *stmk_entry(&census->region->table, index);
	const struct stmk_version *above = stmk_version(store, lower_32_bits(entry)), *version;
	struct amount one = { .versions = 1 };

	for (; above->older; above = version) {
		version = stmk_version(store, above->older);
		one.bytes = stmk_heap_round(stmk_version_bytes(version->size));
		/* One that was committed in the past has never been the latest. */
		add(&bound_at(census, min(version->stamp, above->stamp))->made, one);
		add(&bound_at(census, above->stamp)->overwritten, one);
		if (census->by_reads)
			charge_readers(census, stmk_entry_for(entry, index), version->stamp,
				       one.bytes);
		if (!step(census))
			return;
	}
}

static void file_objects(struct census *census)
{
	const struct stmk_collector *c = &census->region->collector;
	u32 end = c->dirty.len, i;

	for (i = 0; i < min(end, c->dirty.len) && !fatal_signal_pending(current); i++) {
		/* A sweep leaves rubbish between what it has kept and what it has yet to see. */
		if (!c->end || i < c->kept || i >= c->next)
			file_versions(census, c->dirty.at[i]);
		step(census);
	}
}

static void accumulate(struct census *census)
{
	struct bound *bounds = census->bounds;
	u32 i;

	for (i = 1; i < census->nr_bounds; i++) {
		add(&bounds[i].made, bounds[i - 1].made);
		add(&bounds[i].overwritten, bounds[i - 1].overwritten);
	}
}

/* Leaves only the live transactions' records, complete. Returns their number. */
static u32 conclude(struct census *census)
{
	const struct amount *made, *gone;
	struct stmk_who_record *record;
	u32 count = 0, id;

	for (id = 0; id < census->nr_slots; id++) {
		record = &census->records[id];
		if (!record->mode)
			continue;
		if (census->ranges[id].from != STMK_NEVER) {
			made = &bound_at(census, census->ranges[id].until)->made;
			gone = &bound_at(census, census->ranges[id].from)->overwritten;
			record->held_bytes = made->bytes - gone->bytes;
			record->held_versions = made->versions - gone->versions;
		}
		census->records[count++] = *record;
	}
	return count;
}

static u32 take_census(struct census *census)
{
	struct stmk_region *region = census->region;
	u32 id;

	for (id = 0; id < census->nr_slots; id++) {
		mutex_lock(&region->lock);
		if (region->by_id.at[id])
			describe(census, region->by_id.at[id]);
		mutex_unlock(&region->lock);
		cond_resched();
	}
	sort(census->bounds, census->nr_bounds, sizeof(*census->bounds), compare_bounds, NULL);
	if (census->nr_bounds || census->by_reads) {
		mutex_lock(&region->lock);
		file_objects(census);
		mutex_unlock(&region->lock);
	}
	accumulate(census);
	return conclude(census);
}

/* Returns *@count records, which the caller frees, or an ERR_PTR(). */
struct stmk_who_record *stmk_who_report(struct stmk_region *region, u32 *count)
{
	struct census census = { .region = region };

	mutex_lock(&region->lock);
	census.nr_slots = region->by_id.len;
	mutex_unlock(&region->lock);
	census.records = kvcalloc(census.nr_slots + 1, sizeof(*census.records), STMK_GFP);
	census.ranges = kvcalloc(census.nr_slots + 1, sizeof(*census.ranges), STMK_GFP);
	census.bounds = kvcalloc(2 * census.nr_slots + 1, sizeof(*census.bounds), STMK_GFP);
	if (census.records && census.ranges && census.bounds) {
		*count = take_census(&census);
	} else {
		kvfree(census.records);
		census.records = ERR_PTR(-ENOMEM);
	}
	kvfree(census.ranges);
	kvfree(census.bounds);
	return census.records;
}
