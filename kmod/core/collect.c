// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Collection: a look makes a plan, and a sweep then frees what it does not keep.
 * Each commit takes the sweep a short step, so that none is stalled for long.
 */
#include "engine.h"

/* Old versions that make a collection worth a look of its own, and worth joining another. */
#define FRESH_FOR_LOOK	STMK_TUNABLE(8192, fresh_for_look)
#define FRESH_FOR_SWEEP	STMK_TUNABLE(2048, fresh_for_sweep)
#define FRESH_BYTES	(4ULL << 20)
/* Versions that one step passes. */
#define SWEEP_STEP	STMK_TUNABLE(128, sweep_step)
/* Objects whose cache misses it overlaps. */
#define SWEEP_AHEAD	32
/* Reads of dropped nodes that a collection frees before it lets others have the lock. */
#define REAP_STEP	4096
/* Empty pages that a busy region keeps. */
#define IDLE_PAGES	(2 * FRESH_BYTES >> PAGE_SHIFT)

/* Versions that are unlinked, and wait in the sweeper's stack for the gate to move. */
struct unlinked {
	struct {
		u32 cell;
		u32 bytes;
	} at[128];
	u32 len;
};

static void free_unlinked(struct stmk_region *region, struct unlinked *unlinked)
{
	u32 i;

	if (unlinked->len)
		stmk_gate_reuse(region);
	for (i = 0; i < unlinked->len; i++)
		stmk_heap_free(&region->heap, unlinked->at[i].cell, unlinked->at[i].bytes);
	unlinked->len = 0;
}

static void retire(struct stmk_region *region, struct unlinked *unlinked, u32 cell, u32 bytes)
{
	unlinked->at[unlinked->len].cell = cell;
	unlinked->at[unlinked->len].bytes = bytes;
	if (++unlinked->len == ARRAY_SIZE(unlinked->at))
		free_unlinked(region, unlinked);
}

/* A free is remembered while a reader of it would gain an edge that matters. */
static bool can_forget(const struct stmk_region *region, const struct stmk_version *free)
{
	return free->stamp <= region->collector.plan.clock &&
	       !stmk_graph_writer(&region->graph, free->stamp);
}

/* Returns whether the object has to be swept again. */
static bool sweep_object(struct stmk_region *region, u32 index, struct unlinked *unlinked,
			 s64 *budget)
{
	const struct stmk_store *store = &region->store;
	u64 entry = *stmk_entry(&region->table, index), above, stamp;
	u32 kept = lower_32_bits(entry), cell, older, bytes;
	struct stmk_version *latest = stmk_version(store, kept), *version;
	u32 *link = &latest->older;

	for (above = latest->stamp, cell = latest->older; cell; above = stamp, cell = older) {
		version = stmk_version(store, cell);
		stamp = version->stamp;
		older = version->older;
		--*budget;
		if (stmk_plan_keeps(region, stmk_entry_for(entry, index), stamp, above)) {
			kept = cell;
			link = &version->older;
			continue;
		}
		WRITE_ONCE(*link, older);
		if (older)
			stmk_trailer(store, kept)->flags |= STMK_VERSION_GAP;
		region->counts.old_versions--;
		region->collector.freed++;
		bytes = stmk_version_bytes(version->size);
		region->collector.bytes -= bytes;
		retire(region, unlinked, cell, bytes);
	}

	/* A test of both of @latest's words would be one load, which waits for the store above. */
	if (link != &latest->older)
		return true;
	if (latest->size)
		return false;
	--*budget;
	if (!can_forget(region, latest))
		return true;
	stmk_table_release(&region->table, index);
	retire(region, unlinked, lower_32_bits(entry), stmk_version_bytes(0));
	return false;
}

static void end_sweep(struct stmk_region *region)
{
	struct stmk_collector *c = &region->collector;
	u32 since = c->dirty.len - c->end;

	if (since)
		memmove(c->dirty.at + c->kept, c->dirty.at + c->end, since * sizeof(u32));
	c->dirty.len = c->kept + since;
	if (!c->dirty.len && c->dirty.room > 2 * STMK_JOURNAL_WRITES)
		stmk_vec_free(&c->dirty);
	c->held = max_t(u64, region->counts.old_versions - c->fresh, c->kept);
	c->held_bytes = c->bytes - c->fresh_bytes;
	c->end = 0;
	c->sweeps++;
	trace_stmk_collect(region);
}

/* An object costs three cache misses, one after another. Each level's are taken together. */
static void prefetch_objects(struct stmk_region *region, const u32 *indexes, u32 count)
{
	const struct stmk_store *store = &region->store;
	const void *at[SWEEP_AHEAD];
	u32 i, older;

	for (i = 0; i < count; i++) {
		at[i] = stmk_entry(&region->table, indexes[i]);
		prefetch(at[i]);
	}
	for (i = 0; i < count; i++) {
		at[i] = stmk_version(store, lower_32_bits(*(const u64 *)at[i]));
		prefetchw(at[i]);
	}
	for (i = 0; i < count; i++) {
		older = ((const struct stmk_version *)at[i])->older;
		if (older)
			prefetch(stmk_version(store, older));
	}
}

static void sweep(struct stmk_region *region)
{
	struct stmk_collector *c = &region->collector;
	struct unlinked unlinked;
	u32 index, fetched = c->next;
	s64 budget = SWEEP_STEP;

	unlinked.len = 0;
	while (c->next < c->end && budget > 0) {
		if (c->next == fetched) {
			fetched += min_t(u32, c->end - fetched, SWEEP_AHEAD);
			prefetch_objects(region, c->dirty.at + c->next, fetched - c->next);
		}
		index = c->dirty.at[c->next++];
		if (sweep_object(region, index, &unlinked, &budget))
			c->dirty.at[c->kept++] = index;
	}
	free_unlinked(region, &unlinked);
	if (c->next == c->end)
		end_sweep(region);
}

static void start_sweep(struct stmk_region *region)
{
	struct stmk_collector *c = &region->collector;

	c->next = 0;
	c->kept = 0;
	c->end = c->dirty.len;
	c->fresh = 0;
	c->fresh_bytes = 0;
	c->freed = 0;
	if (!c->end)
		end_sweep(region);
}

static u64 max_bytes(const struct stmk_region *region)
{
	return (u64)region->store.max_pages << PAGE_SHIFT;
}

/* A sweep also passes all that the last one kept, so it waits until as much again is new. */
static bool is_due(const struct stmk_region *region, u64 fresh)
{
	const struct stmk_collector *c = &region->collector;

	return !c->end && (c->fresh >= max(fresh, c->held) ||
			   c->fresh_bytes >= max(min(FRESH_BYTES, max_bytes(region) / 16),
						 c->held_bytes));
}

/* Starts a sweep if one is worth while, now that the logs are drained anyway. */
void stmk_collect_consider(struct stmk_look *look)
{
	if (!is_due(look->region, FRESH_FOR_SWEEP))
		return;
	stmk_plan_make(look);
	start_sweep(look->region);
}

/* Whether what is kept in case of a commit in the past has outgrown its budget. */
bool stmk_collect_over_budget(const struct stmk_region *region)
{
	const struct stmk_collector *c = &region->collector;

	return c->plan.blind_from != STMK_NEVER && c->plan.blind_from > region->cut &&
	       c->held_bytes > max_bytes(region) / STMK_BUDGET_KEPT_SHARE;
}

/*
 * A collection starts with a look, which needs room for the live transactions' reads.
 * So a full region collects while most of its reserve is left, not once that has gone.
 */
bool stmk_collect_before_reserve(const struct stmk_region *region)
{
	unsigned long share = stmk_store_limit(&region->store, STMK_CLAIM_REPLACE) -
			      stmk_store_limit(&region->store, STMK_CLAIM_GROW);

	return region->collector.fresh_bytes > ((u64)share << PAGE_SHIFT) / 4;
}

/* The sweep must outrun the commits, so a large one takes it several steps. */
static noinline void sweep_after(struct stmk_region *region, u32 nr_writes)
{
	s64 budget = 4LL * nr_writes;

	for (;;) {
		sweep(region);
		budget -= SWEEP_STEP;
		if (budget <= 0)
			break;
		stmk_region_relax(region);
		if (!region->collector.end)
			break;
	}
	stmk_store_trim(&region->store, IDLE_PAGES);
}

/* May drop the lock. */
STMK_HOT void stmk_collect_after_commit(struct stmk_region *region, u32 nr_writes)
{
	if (region->journal.commits.len >= STMK_JOURNAL_FULL ||
	    region->journal.writes.len >= STMK_JOURNAL_WRITES || is_due(region, FRESH_FOR_LOOK))
		stmk_look(region);
	if (unlikely(region->collector.end))
		sweep_after(region, nr_writes);
	if (unlikely(!region->collector.deferred))
		stmk_collect_defer(region);
}

/* Completes a sweep whose plan was made after the call, unless @if_changed shows it useless. */
static void collect(struct stmk_region *region, unsigned int flags, bool if_changed)
{
	struct stmk_collector *c = &region->collector;
	u64 wanted = c->sweeps + (c->end ? 2 : 1), signature;
	struct stmk_look look;

	while (c->end && c->sweeps < wanted) {
		sweep(region);
		stmk_region_relax(region);
	}
	stmk_look_begin(&look, region, flags | STMK_LOOK_PRUNE);
	if (!c->end) {
		signature = c->plan.signature;
		stmk_plan_make(&look);
		if (!if_changed || c->fresh || signature != c->plan.signature)
			start_sweep(region);
	}
	stmk_look_end(&look);

	for (wanted = c->sweeps + 1; c->end && c->sweeps < wanted; stmk_region_relax(region))
		sweep(region);
	while (stmk_graph_reap(&region->graph, REAP_STEP))
		stmk_region_relax(region);
}

/* Gives back all but @keep of the empty pages. It drops the lock on the way. */
void stmk_collect_trim(struct stmk_region *region, unsigned long keep)
{
	while (stmk_store_trim(&region->store, keep))
		stmk_region_relax(region);
}

void stmk_collect_all(struct stmk_region *region, unsigned int look_flags)
{
	mutex_lock(&region->lock);
	collect(region, look_flags, false);
	stmk_collect_trim(region, 0);
	mutex_unlock(&region->lock);
}

/* Readers end without telling the kernel, so it has to come back to see. */
void stmk_collect_defer(struct stmk_region *region)
{
	struct stmk_collector *c = &region->collector;

	/* Only a look can let readers stop fencing for themselves. */
	if (c->deferred ||
	    !(c->dirty.len || region->store.nr_idle || region->nr_closed || region->graph.dropped ||
	      region->graph.nodes.len > region->nr_waiters ||
	      (region->gate & STMK_GATE_FENCE && stmk_env_has_fences())))
		return;
	c->deferred = true;
	stmk_env_defer(region->store.env);
}

void stmk_collect_idle(struct stmk_region *region)
{
	struct stmk_collector *c = &region->collector;

	mutex_lock(&region->lock);
	collect(region, 0, true);
	stmk_collect_trim(region, c->idle_clock == region->clock ? 0 : IDLE_PAGES);
	c->idle_clock = region->clock;
	c->deferred = false;
	stmk_collect_defer(region);
	mutex_unlock(&region->lock);
}
