// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Each transaction has a range of stamps, and holds the versions that were the latest at
 * any of them. Those are the versions made by the end of the range, less those overwritten
 * by its start. So the ends of all ranges are sorted, and one pass over the versions counts
 * how much was made, and how much overwritten, by each end. That serves every transaction.
 *
 * Any member that may read can ask, so this makes no look and keeps dropping the lock.
 * If a sweep runs meanwhile, the sums are estimates.
 */
#include "engine/order/footprint.h"
#include "engine/transaction/log.h"
#include "engine/transaction/slot.h"
#include "holders.h"
#include "who.h"

/* Versions and readers that are passed before others may have the lock. */
#define WHO_STEP	256

struct amount {
	u64 bytes;
	u64 versions;
};

/* An end of a range. Before accumulate(), the sums count only from the bound before it. */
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
 * @engine:     the region
 * @records:    by slot; one with no mode stands for no transaction
 * @ranges:     by slot too
 * @holdings:   likewise; one with no handle stands for no slot
 * @nr_slots:   how many those are
 * @bounds:     in order
 * @nr_bounds:  their number
 * @objects:    a bit for each index that may have old versions
 * @nr_indexes: how many bits that has
 * @bytes:      in all the versions that it has passed
 * @by_reads:   some transaction holds only what it has read
 * @steps:      the work done since the lock was taken
 */
struct census {
	struct stmk_engine *engine;
	struct stmk_who_record *records;
	struct stretch *ranges;
	struct stmk_holding *holdings;
	u32 nr_slots;
	struct bound *bounds;
	u32 nr_bounds;
	unsigned long *objects;
	u32 nr_indexes;
	u64 bytes;
	bool by_reads;
	u32 steps;
};

/* A laggard reads as of its horizon, unless some writers in its window do not follow it. */
static u64 laggard_until(const struct stmk_plan *plan, const struct stmk_node *laggard)
{
	u32 i;

	for (i = 0; i < plan->followers.len; i++)
		if (plan->followers.at[i].window.from == laggard->horizon)
			return plan->followers.at[i].window.until;
	return laggard->horizon - 1;
}

/* The range that stmk_plan_make() keeps, except that all of a window counts if part of it does. */
static struct stretch needed(const struct stmk_slot *slot, const struct stmk_live *live)
{
	const struct stmk_plan *plan = &slot->engine->collector.plan;
	struct stretch range = { STMK_NEVER, 0 };
	const struct stmk_node *tx = live->node;

	if (live->mode == STMK_TX_SNAPSHOT && live->began + 1 != slot->footprint.snapshot)
		return (struct stretch){ live->began, live->began };
	if (!tx)
		return range;
	if (stmk_is_laggard(tx)) {
		range.from = tx->horizon - 1;
		range.until = laggard_until(plan, tx);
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
	struct stmk_engine *engine = census->engine;
	u64 now = ktime_get_ns();
	struct stmk_live live;
	bool overtaken, revoked;
	int idle;

	if (slot->closed)
		return;
	idle = stmk_log_live(slot, &live);
	stmk_holding_describe(&census->holdings[slot->id], slot, idle ? NULL : live.node);
	census->holdings[slot->id].slot = slot->id;
	if (idle)
		return;
	stmk_slot_note_behind(slot, live.began, now);
	overtaken = live.node && stmk_overtaken(live.node);
	revoked = live.node ? slot->tracked.revoked :
		  live.mode == STMK_TX_SNAPSHOT && live.began + 1 == slot->footprint.snapshot;
	census->records[slot->id] = (struct stmk_who_record){
		.began = live.began,
		.behind = engine->clock - live.began,
		.age_ns = slot->behind.stamp == live.began + 1 ? now - slot->behind.since : 0,
		.slot = slot->id,
		.pid = stmk_env_pid(slot),
		.mode = live.mode,
		.flags = (slot->writable ? 0 : STMK_WHO_RDONLY) |
			 (overtaken ? STMK_WHO_OVERTAKEN : 0) | (revoked ? STMK_WHO_REVOKED : 0) |
			 (engine->lease.holder == slot && now < engine->lease.expires ?
			  STMK_WHO_PRIORITY : 0),
	};
	*range = needed(slot, &live);
	if (range->from == STMK_NEVER) {
		census->by_reads |= overtaken || revoked;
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

/* The first bound at or after @stamp. There is a spare one after the last. */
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

static void charge(struct census *census, u32 id, u32 bytes)
{
	if (id >= census->nr_slots || census->ranges[id].from != STMK_NEVER)
		return;
	census->records[id].held_bytes += bytes;
	census->records[id].held_versions++;
}

/* Charges a version to the transactions that hold it because they have read it. */
static void charge_readers(struct census *census, u64 ref, const struct stmk_version *version,
			   u64 above)
{
	const struct stmk_graph *graph = &census->engine->graph;
	const struct stmk_reader *reader;
	const struct stmk_node *node;
	u32 left = 2 * STMK_SLOTS_MAX;
	struct stmk_slot *slot;

	stmk_for_each_footprint(slot, census->engine) {
		if (stmk_footprint_keeps(&slot->footprint, ref, version->stamp, above))
			charge(census, slot->id, stmk_old_bytes(version));
		census->steps++;
	}
	stmk_for_each_reader(reader, &graph->readers, ref, version->stamp) {
		node = stmk_node(graph, reader->node);
		if (node->flags & STMK_NODE_LIVE)
			charge(census, node->slot, stmk_old_bytes(version));
		census->steps++;
		if (!--left)
			break;
	}
}

/* Lets others have the lock now and then. Returns false if versions may have been freed. */
static bool step(struct census *census)
{
	u64 gate = census->engine->gate.value;

	if (++census->steps < WHO_STEP)
		return true;
	census->steps = 0;
	stmk_engine_relax(census->engine);
	return gate == census->engine->gate.value;
}

static void file_versions(struct census *census, u32 index)
{
	const struct stmk_store *store = &census->engine->store;
	u64 entry = stmk_old_entry(&census->engine->table, index);
	const struct stmk_version *above, *version;
	struct amount one = { .versions = 1 };

	if (!entry)
		return;
	for (above = stmk_version(store, lower_32_bits(entry)); above->older; above = version) {
		version = stmk_version(store, above->older);
		one.bytes = stmk_old_bytes(version);
		census->bytes += one.bytes;
		/* One that was committed in the past has never been the latest. */
		add(&bound_at(census, min(version->stamp, above->stamp))->made, one);
		add(&bound_at(census, above->stamp)->overwritten, one);
		if (census->by_reads)
			charge_readers(census, stmk_entry_for(entry, index), version, above->stamp);
		if (!step(census))
			return;
	}
}

/* Notes the objects of a pile. It stops early if a sweep takes chunks from that meanwhile. */
static void note_objects(struct census *census, const struct stmk_pile *pile)
{
	u32 changes = pile->changes, i;
	const struct stmk_chunk *chunk;

	for (chunk = pile->top; chunk; chunk = chunk->next) {
		for (i = 0; i < chunk->len; i++)
			if (chunk->at[i] < census->nr_indexes)
				__set_bit(chunk->at[i], census->objects);
		census->steps += chunk->len / 16;
		step(census);
		if (pile->changes != changes)
			return;
	}
}

/* An object can be in several piles, so it takes a bitmap to count each only once. */
static void file_objects(struct census *census)
{
	struct stmk_engine *engine = census->engine;
	unsigned long index = 0, end;
	int i;

	note_objects(census, &engine->collector.sweep.objects);
	note_objects(census, &engine->old.objects);
	for (i = 0; i < STMK_SHELVES; i++)
		note_objects(census, &engine->collector.shelves[i].objects);
	while (index < census->nr_indexes && !fatal_signal_pending(current)) {
		end = min_t(unsigned long, index + 1024, census->nr_indexes);
		index = find_next_bit(census->objects, end, index);
		if (index < end)
			file_versions(census, index++);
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

/* The old versions that were the latest at any stamp in @range, whose ends must be bounds. */
static struct amount within(const struct census *census, struct stretch range)
{
	const struct amount *made = &bound_at(census, range.until)->made;
	const struct amount *gone = &bound_at(census, range.from)->overwritten;

	return (struct amount){ made->bytes - gone->bytes, made->versions - gone->versions };
}

/* Gives each live transaction's record the versions of its range. */
static void conclude(struct census *census)
{
	struct amount held;
	u32 id;

	for (id = 0; id < census->nr_slots; id++) {
		if (!census->records[id].mode || census->ranges[id].from == STMK_NEVER)
			continue;
		held = within(census, census->ranges[id]);
		census->records[id].held_bytes = held.bytes;
		census->records[id].held_versions = held.versions;
	}
}

static int count_versions(struct census *census)
{
	struct stmk_engine *engine = census->engine;

	if (!census->nr_indexes || (!census->nr_bounds && !census->by_reads))
		return 0;
	census->objects = kvcalloc(BITS_TO_LONGS(census->nr_indexes), sizeof(long), STMK_GFP);
	if (!census->objects)
		return -ENOMEM;
	stmk_engine_lock(engine);
	file_objects(census);
	stmk_engine_unlock(engine);
	return 0;
}

static int take_census(struct census *census)
{
	struct stmk_engine *engine = census->engine;
	u32 id, room;
	int err;

	stmk_engine_lock(engine);
	census->nr_slots = engine->slots.by_id.len;
	census->nr_indexes = engine->old.nr_chunks ? engine->table.untouched : 0;
	stmk_engine_unlock(engine);
	room = census->nr_slots + 1;
	census->records = kvcalloc(room, sizeof(*census->records), STMK_GFP);
	census->ranges = kvcalloc(room, sizeof(*census->ranges), STMK_GFP);
	census->holdings = kvcalloc(room, sizeof(*census->holdings), STMK_GFP);
	census->bounds = kvcalloc(2 * room, sizeof(*census->bounds), STMK_GFP);
	if (!census->records || !census->ranges || !census->holdings || !census->bounds)
		return -ENOMEM;

	for (id = 0; id < census->nr_slots; id++) {
		stmk_engine_lock(engine);
		if (engine->slots.by_id.at[id])
			describe(census, engine->slots.by_id.at[id]);
		stmk_engine_unlock(engine);
		cond_resched();
	}
	sort(census->bounds, census->nr_bounds, sizeof(*census->bounds), compare_bounds, NULL);
	err = count_versions(census);
	accumulate(census);
	conclude(census);
	return err;
}

static void free_census(struct census *census)
{
	kvfree(census->records);
	kvfree(census->ranges);
	kvfree(census->holdings);
	kvfree(census->bounds);
	kvfree(census->objects);
}

/* Returns a record for each of *@count live transactions, which the caller frees, or an error. */
struct stmk_who_record *stmk_who(struct stmk_engine *engine, u32 *count)
{
	struct stmk_who_record *records = NULL;
	struct census census = { .engine = engine };
	int err = take_census(&census);
	u32 id;

	if (!err)
		swap(records, census.records);
	for (id = 0, *count = 0; !err && id < census.nr_slots; id++)
		if (records[id].mode)
			records[(*count)++] = records[id];
	free_census(&census);
	return err ? ERR_PTR(err) : records;
}

static int compare_pids(const void *a, const void *b)
{
	const struct stmk_holding *x = a, *y = b;

	return (x->record.pid > y->record.pid) - (x->record.pid < y->record.pid);
}

/*
 * Sums the holdings from @first up to @end, which are one process's. Its transactions often
 * hold the same versions, so together they count for no more than the span of their ranges.
 */
static struct stmk_holder_record sum_process(const struct census *census,
					     const struct stmk_holding *first,
					     const struct stmk_holding *end)
{
	struct stmk_holding sum = { .record.pid = first->record.pid };
	struct stretch span = { STMK_NEVER, 0 }, range;
	u64 by_range = 0, by_reads = 0, bytes;

	for (; first < end; first++) {
		stmk_holding_add(&sum, first);
		if (!first->record.handles || !census->records[first->slot].mode)
			continue;
		range = census->ranges[first->slot];
		bytes = census->records[first->slot].held_bytes;
		if (range.from == STMK_NEVER) {
			by_reads += bytes;
			continue;
		}
		by_range += bytes;
		span = (struct stretch){ min(span.from, range.from), max(span.until, range.until) };
	}
	if (by_range)
		by_range = min(by_range, within(census, span).bytes);
	sum.record.version_bytes = min(by_range + by_reads, census->bytes);
	return stmk_holding_total(&sum);
}

/* The same, with a record for each process that has a handle. */
struct stmk_holder_record *stmk_who_holds(struct stmk_engine *engine, u32 *count)
{
	struct stmk_holding *first, *next, *end;
	struct stmk_holder_record *records = NULL;
	struct census census = { .engine = engine };

	if (!take_census(&census))
		records = kvcalloc(census.nr_slots + 1, sizeof(*records), STMK_GFP);
	if (records) {
		sort(census.holdings, census.nr_slots, sizeof(*first), compare_pids, NULL);
		end = census.holdings + census.nr_slots;
		for (*count = 0, first = census.holdings; first < end; first = next) {
			for (next = first; next < end && !compare_pids(first, next);)
				next++;
			records[*count] = sum_process(&census, first, next);
			*count += !!records[*count].handles;
		}
	}
	free_census(&census);
	return records ?: ERR_PTR(-ENOMEM);
}
