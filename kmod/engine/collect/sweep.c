// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/transaction/gate.h"
#include "plan.h"
#include "sweep.h"

/* How many objects' cache misses are overlapped. */
#define SWEEP_AHEAD	32
/* Old versions that are kept in case of a commit in the past may take this share of a region. */
#define KEPT_SHARE	STMK_TUNABLE(8, kept_share)

/* Versions that have been unlinked. They can be freed once the gate has moved. */
struct unlinked {
	struct {
		u32 cell;
		u32 bytes;
	} at[128];
	u32 len;
};

static void free_unlinked(struct stmk_engine *engine, struct unlinked *unlinked)
{
	u32 i;

	if (unlinked->len)
		stmk_gate_reuse(engine);
	for (i = 0; i < unlinked->len; i++)
		stmk_heap_free(&engine->heap, unlinked->at[i].cell, unlinked->at[i].bytes);
	unlinked->len = 0;
}

static void retire(struct stmk_engine *engine, struct unlinked *unlinked, u32 cell, u32 bytes)
{
	unlinked->at[unlinked->len].cell = cell;
	unlinked->at[unlinked->len].bytes = bytes;
	if (++unlinked->len == ARRAY_SIZE(unlinked->at))
		free_unlinked(engine, unlinked);
}

/*
 * Whether a freed object can leave the table. It cannot while the freeing commit has a node,
 * because a transaction that finds the object gone must get an edge from that node.
 */
static bool can_forget(const struct stmk_engine *engine, const struct stmk_version *free)
{
	return free->stamp <= engine->collector.plan.clock &&
	       !stmk_graph_writer(&engine->graph, free->stamp);
}

/* Returns whether the object has to be swept again. */
static bool sweep_object(struct stmk_engine *engine, u32 index, struct unlinked *unlinked,
			 s64 *budget)
{
	const struct stmk_store *store = &engine->store;
	u64 entry = *stmk_entry(&engine->table, index), above, stamp;
	u32 kept = lower_32_bits(entry), cell, older, bytes;
	struct stmk_version *latest = stmk_version(store, kept), *version;
	u32 *link = &latest->older;

	for (above = latest->stamp, cell = latest->older; cell; above = stamp, cell = older) {
		version = stmk_version(store, cell);
		stamp = version->stamp;
		older = version->older;
		--*budget;
		if (stmk_plan_keeps(engine, stmk_entry_for(entry, index), stamp, above)) {
			kept = cell;
			link = &version->older;
			continue;
		}
		WRITE_ONCE(*link, older);
		if (older)
			stmk_trailer(store, kept)->flags |= STMK_VERSION_GAP;
		engine->counts.old_versions--;
		engine->collector.freed++;
		bytes = stmk_version_bytes(version->size);
		engine->old.bytes -= bytes;
		retire(engine, unlinked, cell, bytes);
	}

	/* Testing @latest->older instead would merge with the next load, and stall on the store. */
	if (link != &latest->older)
		return true;
	if (latest->size)
		return false;
	--*budget;
	if (!can_forget(engine, latest))
		return true;
	stmk_table_release(&engine->table, index);
	retire(engine, unlinked, lower_32_bits(entry), stmk_version_bytes(0));
	return false;
}

/* Tells the looks whether the versions that are kept for a commit in the past cost too much. */
void stmk_sweep_check_cost(struct stmk_engine *engine)
{
	const struct stmk_collector *c = &engine->collector;
	bool costly = c->plan.blind_from != STMK_NEVER &&
		      c->held_bytes > stmk_store_max_bytes(&engine->store) / KEPT_SHARE;

	stmk_look_note_costly(engine, costly ? c->plan.blind_from : 0);
}

static void end_sweep(struct stmk_engine *engine)
{
	struct stmk_collector *c = &engine->collector;
	struct stmk_old *old = &engine->old;
	u32 since = old->objects.len - c->end;

	if (since)
		memmove(old->objects.at + c->kept, old->objects.at + c->end, since * sizeof(u32));
	old->objects.len = c->kept + since;
	if (!old->objects.len && old->objects.room > 2 * STMK_JOURNAL_WRITES)
		stmk_vec_free(&old->objects);
	c->held = max_t(u64, engine->counts.old_versions - old->fresh, c->kept);
	c->held_bytes = old->bytes - old->fresh_bytes;
	c->end = 0;
	c->sweeps++;
	stmk_sweep_check_cost(engine);
	trace_stmk_collect(engine);
}

/* Each object costs three dependent cache misses. Take each of the three for many at once. */
static void prefetch_objects(struct stmk_engine *engine, const u32 *indexes, u32 count)
{
	const struct stmk_store *store = &engine->store;
	const void *at[SWEEP_AHEAD];
	u32 i, older;

	for (i = 0; i < count; i++) {
		at[i] = stmk_entry(&engine->table, indexes[i]);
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

/* Takes the sweep that is under way one step on. */
void stmk_sweep_step(struct stmk_engine *engine)
{
	struct stmk_collector *c = &engine->collector;
	u32 *objects = engine->old.objects.at;
	u32 index, fetched = c->next;
	s64 budget = STMK_SWEEP_STEP;
	struct unlinked unlinked;

	stmk_assert_locked(engine);
	unlinked.len = 0;
	while (c->next < c->end && budget > 0) {
		if (c->next == fetched) {
			fetched += min_t(u32, c->end - fetched, SWEEP_AHEAD);
			prefetch_objects(engine, objects + c->next, fetched - c->next);
		}
		index = objects[c->next++];
		if (sweep_object(engine, index, &unlinked, &budget))
			objects[c->kept++] = index;
	}
	free_unlinked(engine, &unlinked);
	if (c->next == c->end)
		end_sweep(engine);
}

/* Starts a sweep of all the objects that have old versions now, by the current plan. */
void stmk_sweep_start(struct stmk_engine *engine)
{
	struct stmk_collector *c = &engine->collector;

	stmk_assert_locked(engine);
	c->next = 0;
	c->kept = 0;
	c->end = engine->old.objects.len;
	c->freed = 0;
	engine->old.fresh = 0;
	engine->old.fresh_bytes = 0;
	if (!c->end)
		end_sweep(engine);
}
