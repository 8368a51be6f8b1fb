// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/transaction/gate.h"
#include "extra.h"
#include "plan.h"
#include "shelf.h"
#include "sweep.h"

/* How many objects' cache misses are overlapped. */
#define SWEEP_AHEAD	32
/* Old versions that are kept in case of a commit in the past may take this share of a region. */
#define KEPT_SHARE	STMK_TUNABLE(8, kept_share)

/**
 * struct step - one hold of the lock by a sweep
 * @engine:      the region
 * @budget:      the work that it may still do
 * @listed:      for stmk_shelve(), about the object that it has come to
 * @nr_unlinked: the length of @unlinked
 * @unlinked:    versions that can be freed once the gate has moved
 */
struct step {
	struct stmk_engine *engine;
	s64 budget;
	u32 listed;
	u32 nr_unlinked;
	struct {
		u32 cell;
		u32 bytes;
	} unlinked[128];
};

/**
 * struct found - an object that has been looked up ahead of its turn, in the same step
 * @entry:  its entry in the table, or NULL if the object had gone
 * @latest: its latest version
 *
 * An object may be listed twice, so the step may have forgotten it by its turn. Its entry is
 * then 0, and can still be read, because no page is given back during a step.
 */
struct found {
	const u64 *entry;
	struct stmk_version *latest;
};

static void free_unlinked(struct step *step)
{
	struct stmk_heap *heap = &step->engine->heap;
	u32 count = step->nr_unlinked, i;

	if (count)
		stmk_gate_reuse(step->engine);
	for (i = 0; i < count; i++)
		stmk_heap_free(heap, step->unlinked[i].cell, step->unlinked[i].bytes);
	step->nr_unlinked = 0;
}

static void retire(struct step *step, u32 cell, u32 size)
{
	step->unlinked[step->nr_unlinked].cell = cell;
	step->unlinked[step->nr_unlinked].bytes = stmk_version_bytes(size);
	/* Freeing a large version takes longer, for each of its pages. */
	step->budget -= size / (16 * PAGE_SIZE);
	if (++step->nr_unlinked == ARRAY_SIZE(step->unlinked))
		free_unlinked(step);
}

static void keep(struct step *step, u32 index, u32 cell, u64 keeper)
{
	struct stmk_sweep *sweep = &step->engine->collector.sweep;
	int ret;

	/* The commit that overwrote it has listed the object for the next sweep. */
	if (keeper == STMK_KEEPER_FRESH)
		return;
	ret = stmk_shelve(step->engine, index, cell, keeper, &step->listed);
	sweep->repeats += !!ret;
	sweep->retry |= ret < 0;
}

/*
 * Takes a freed object out of the table. That must wait while the freeing commit has a node,
 * because a transaction that finds the object gone must get an edge from that node.
 */
static void forget(struct step *step, u32 index, u32 cell, u64 stamp)
{
	struct stmk_engine *engine = step->engine;

	if (stamp > engine->collector.plan.clock)
		return;
	if (stmk_graph_writer(&engine->graph, stamp)) {
		keep(step, index, cell, engine->collector.plan.graph);
		return;
	}
	stmk_table_release(&engine->table, index);
	engine->old.frees--;
	retire(step, cell, 0);
}

/*
 * Returns false if the budget ran out in the middle of the object's list. Only a sweep frees
 * versions, so the next step can go on under the last one that this step has kept.
 */
static bool sweep_object(struct step *step, u32 index, const struct found *found)
{
	struct stmk_engine *engine = step->engine;
	struct stmk_sweep *sweep = &engine->collector.sweep;
	const struct stmk_store *store = &engine->store;
	u64 entry = found->entry ? *found->entry : 0, above, stamp, keeper;
	u32 kept = sweep->under ?: lower_32_bits(entry), cell, older;
	struct stmk_version *last, *version;

	step->budget--;
	if (!entry)
		return true;
	step->listed = 0;
	last = unlikely(sweep->under) ? stmk_version(store, kept) : found->latest;
	sweep->under = 0;
	for (above = last->stamp, cell = last->older; cell; above = stamp, cell = older) {
		version = stmk_version(store, cell);
		stamp = version->stamp;
		older = version->older;
		keeper = stmk_plan_keeper(engine, stmk_entry_for(entry, index), stamp, above,
					  &step->budget);
		if (keeper != STMK_KEEPER_NONE) {
			keep(step, index, cell, keeper);
			kept = cell;
			last = version;
		} else {
			WRITE_ONCE(last->older, older);
			if (older)
				stmk_trailer(store, kept)->flags |= STMK_VERSION_GAP;
			engine->counts.old_versions--;
			engine->old.bytes -= stmk_old_bytes(version);
			sweep->freed++;
			retire(step, cell, version->size);
		}
		if (older && --step->budget <= 0) {
			sweep->under = kept;
			return false;
		}
	}
	/* Only the latest version can be a free, so nothing has been kept under it. */
	if (!last->size)
		forget(step, index, kept, last->stamp);
	return true;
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

	c->repeats = c->sweep.repeats;
	c->held_bytes = engine->old.bytes - engine->old.fresh_bytes;
	c->sweeps++;
	stmk_extra_lower(engine);
	stmk_sweep_check_cost(engine);
	trace_stmk_collect(engine);
}

/* Each object costs three dependent cache misses. Take each of the three for many at once. */
static void find_objects(struct stmk_engine *engine, const u32 *indexes, u32 count,
			 struct found *found)
{
	const struct stmk_store *store = &engine->store;
	struct found *f, *end = found + count;

	for (f = found; f < end; f++) {
		f->entry = stmk_entry_peek(&engine->table, *indexes++);
		prefetch(f->entry);
	}
	for (f = found; f < end; f++) {
		if (!f->entry || !stmk_entry_has_object(*f->entry)) {
			f->entry = NULL;
			continue;
		}
		f->latest = stmk_version(store, lower_32_bits(*f->entry));
		prefetchw(f->latest);
	}
	for (f = found; f < end; f++)
		if (f->entry && f->latest->older)
			prefetch(stmk_version(store, f->latest->older));
}

/* Sweeps the top chunk for as long as the budget lasts. */
static void sweep_chunk(struct step *step)
{
	struct stmk_engine *engine = step->engine;
	struct stmk_sweep *sweep = &engine->collector.sweep;
	struct stmk_chunk *chunk = sweep->objects.top;
	struct found ahead[SWEEP_AHEAD], *found = ahead;
	u32 fetched = sweep->next;

	for (; sweep->next < chunk->len; sweep->next++) {
		if (step->budget <= 0)
			return;
		if (sweep->next == fetched) {
			fetched += min_t(u32, chunk->len - fetched, SWEEP_AHEAD);
			find_objects(engine, chunk->at + sweep->next, fetched - sweep->next, ahead);
			found = ahead;
		}
		if (!sweep_object(step, chunk->at[sweep->next], found++))
			return;
		if (unlikely(sweep->retry)) {
			chunk->at[sweep->retries++] = chunk->at[sweep->next];
			sweep->retry = false;
		}
	}

	/* What could not be shelved stays in its chunk, which takes no memory. */
	chunk->len = sweep->retries;
	if (chunk->len)
		stmk_pile_move_top(&engine->old.objects, &sweep->objects);
	else
		stmk_pile_drop_top(&engine->old, &sweep->objects);
	sweep->next = 0;
	sweep->retries = 0;
}

/* Takes the sweep that is under way one step on. */
void stmk_sweep_step(struct stmk_engine *engine)
{
	struct step step;

	stmk_assert_locked(engine);
	step.engine = engine;
	step.budget = STMK_SWEEP_STEP;
	step.nr_unlinked = 0;
	while (stmk_sweeping(engine) && step.budget > 0)
		sweep_chunk(&step);
	free_unlinked(&step);
	if (!stmk_sweeping(engine))
		end_sweep(engine);
}

/* Starts a sweep by the plan that has just been made, of all but what is still shelved. */
void stmk_sweep_start(struct stmk_engine *engine)
{
	struct stmk_sweep *sweep = &engine->collector.sweep;
	struct stmk_old *old = &engine->old;

	stmk_assert_locked(engine);
	stmk_shelves_clear_stale(engine);
	stmk_pile_move_all(&sweep->objects, &old->objects);
	sweep->freed = 0;
	sweep->repeats = 0;
	old->since = engine->clock;
	old->fresh = 0;
	old->fresh_bytes = 0;
	if (!stmk_sweeping(engine))
		end_sweep(engine);
}
