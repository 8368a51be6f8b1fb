// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "collect.h"
#include "engine/order/yield.h"
#include "extra.h"
#include "plan.h"
#include "sweep.h"

/* This many new old versions are worth a look of their own, or a sweep after any other look. */
#define FRESH_FOR_LOOK	STMK_TUNABLE(8192, fresh_for_look)
#define FRESH_FOR_SWEEP	STMK_TUNABLE(2048, fresh_for_sweep)
#define FRESH_BYTES	(4ULL << 20)
/* How many reads of dropped nodes a collection frees before it lets others have the lock. */
#define REAP_STEP	4096
/* How many empty pages a busy region keeps. */
#define IDLE_PAGES	(2 * FRESH_BYTES >> PAGE_SHIFT)

/* A sweep may pass again much that the last one kept, so it waits until as much is new. */
static bool is_due(const struct stmk_engine *engine, u64 fresh)
{
	u64 bytes = min(FRESH_BYTES, stmk_store_max_bytes(&engine->store) / 16);
	u64 repeats = engine->collector.repeats;

	return !stmk_sweeping(engine) &&
	       (engine->old.fresh >= max(fresh, repeats) ||
		engine->old.fresh_bytes >= max(bytes, repeats * stmk_version_bytes(1)));
}

static void start_sweep(struct stmk_look *look)
{
	stmk_plan_make(look);
	stmk_sweep_check_cost(look->engine);
	stmk_sweep_start(look->engine);
}

/* A look that has nothing to decide, except whether it is time to start a sweep. */
void stmk_collect_look(struct stmk_engine *engine)
{
	struct stmk_look look;

	stmk_look_begin(&look, engine, 0);
	if (is_due(engine, FRESH_FOR_SWEEP))
		start_sweep(&look);
	stmk_look_end(&look);
	stmk_collect_defer(engine);
}

/*
 * Whether a commit that finds the region full should collect before it uses the headroom.
 * A collection starts with a look, which needs room for the live transactions' reads,
 * so it must come while most of the headroom is left.
 */
bool stmk_collect_before_headroom(const struct stmk_engine *engine)
{
	unsigned long share = stmk_store_limit(&engine->store, STMK_USE_REPLACE) -
			      stmk_store_limit(&engine->store, STMK_USE_GROW);

	stmk_assert_locked(engine);
	return engine->old.fresh_bytes > ((u64)share << PAGE_SHIFT) / 4;
}

/* The sweep must outrun the commits, so a large commit takes it several steps. */
static noinline void sweep_after(struct stmk_engine *engine, u32 nr_writes)
{
	s64 budget = 4LL * nr_writes;

	for (;;) {
		stmk_sweep_step(engine);
		budget -= STMK_SWEEP_STEP;
		if (budget <= 0)
			break;
		stmk_engine_relax(engine);
		if (!stmk_sweeping(engine))
			break;
	}
	stmk_store_trim(&engine->store, IDLE_PAGES);
}

STMK_HOT void stmk_collect_after_commit(struct stmk_engine *engine, u32 nr_writes)
{
	stmk_assert_locked(engine);
	if (engine->journal.commits.len >= STMK_JOURNAL_FULL ||
	    engine->journal.writes.len >= STMK_JOURNAL_WRITES || is_due(engine, FRESH_FOR_LOOK))
		stmk_collect_look(engine);
	if (unlikely(stmk_sweeping(engine)))
		sweep_after(engine, nr_writes);
	if (unlikely(!engine->collector.deferred))
		stmk_collect_defer(engine);
}

/* Sweeps until @count more sweeps have finished, or none is under way. */
static void finish_sweeps(struct stmk_engine *engine, u32 count)
{
	u64 wanted = engine->collector.sweeps + count;

	while (stmk_sweeping(engine) && engine->collector.sweeps < wanted) {
		stmk_sweep_step(engine);
		stmk_engine_relax(engine);
	}
}

static void reap(struct stmk_engine *engine)
{
	while (stmk_yield_shed(engine, REAP_STEP) || stmk_graph_reap(&engine->graph, REAP_STEP))
		stmk_engine_relax(engine);
}

/* Makes a look with @flags, and completes a sweep whose plan was made after the call. */
void stmk_collect(struct stmk_engine *engine, unsigned int flags)
{
	struct stmk_look look;
	bool sweeping;

	finish_sweeps(engine, 2);
	sweeping = stmk_sweeping(engine);
	stmk_look_begin(&look, engine, flags | STMK_LOOK_PRUNE);
	if (!sweeping)
		start_sweep(&look);
	stmk_look_end(&look);
	if (!sweeping)
		engine->collector.looks = STMK_GATE_LOOKS(engine->gate.value);
	stmk_collect_defer(engine);
	finish_sweeps(engine, 1);
	reap(engine);
}

/*
 * Collects, unless nothing has happened since the last collection that could let it free more.
 * That spares the readers a look.
 */
void stmk_collect_if_changed(struct stmk_engine *engine)
{
	stmk_assert_locked(engine);
	finish_sweeps(engine, 1);
	reap(engine);
	if (engine->old.objects.top || stmk_sweeping(engine) || !stmk_plan_stands(engine) ||
	    engine->collector.looks != STMK_GATE_LOOKS(engine->gate.value))
		stmk_collect(engine, 0);
}

/* Gives back all but @keep of the empty pages. */
void stmk_collect_trim(struct stmk_engine *engine, unsigned long keep)
{
	while (stmk_store_trim(&engine->store, keep))
		stmk_engine_relax(engine);
	stmk_extra_lower(engine);
	stmk_engine_unlock(engine);
	stmk_env_release_pages(engine->store.env);
	stmk_engine_lock(engine);
}

void stmk_collect_all(struct stmk_engine *engine, unsigned int look_flags)
{
	stmk_engine_lock(engine);
	stmk_collect(engine, look_flags);
	stmk_collect_trim(engine, 0);
	stmk_engine_unlock(engine);
}

static bool background_has_work(struct stmk_engine *engine)
{
	const struct stmk_graph *graph = &engine->graph;

	if (engine->old.nr_chunks || engine->store.nr_idle || engine->slots.nr_closed ||
	    graph->dropped || graph->nodes.len > graph->nr_waiting ||
	    !list_empty(&engine->order.footprints))
		return true;
	/* Only a look can let readers stop fencing for themselves. */
	return engine->gate.value & STMK_GATE_FENCE && stmk_env_has_fences(engine->store.env);
}

/*
 * Asks the background to come if anything is left to free. Readers end without telling
 * the kernel, so it has to come back to find out that they have.
 */
void stmk_collect_defer(struct stmk_engine *engine)
{
	stmk_assert_locked(engine);
	if (engine->collector.deferred || !background_has_work(engine))
		return;
	engine->collector.deferred = true;
	stmk_env_defer(engine->store.env);
}

/* One visit of the background. */
void stmk_collect_idle(struct stmk_engine *engine)
{
	struct stmk_collector *c = &engine->collector;

	stmk_engine_lock(engine);
	stmk_collect(engine, 0);
	stmk_collect_trim(engine, c->idle_clock == engine->clock ? 0 : IDLE_PAGES);
	c->idle_clock = engine->clock;
	c->deferred = false;
	stmk_collect_defer(engine);
	stmk_engine_unlock(engine);
}

void stmk_collect_destroy(struct stmk_engine *engine)
{
	struct stmk_collector *c = &engine->collector;
	int i;

	stmk_plan_destroy(&c->plan);
	stmk_pile_move_all(&engine->old.objects, &c->sweep.objects);
	for (i = 0; i < STMK_SHELVES; i++)
		stmk_pile_move_all(&engine->old.objects, &c->shelves[i].objects);
	stmk_old_destroy(&engine->old);
}
