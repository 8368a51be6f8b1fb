// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "collect.h"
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

/* A sweep also passes all that the last one kept, so it waits until as much again is new. */
static bool is_due(const struct stmk_engine *engine, u64 fresh)
{
	const struct stmk_collector *c = &engine->collector;
	u64 bytes = min(FRESH_BYTES, stmk_store_max_bytes(&engine->store) / 16);

	return !c->end && (engine->old.fresh >= max(fresh, c->held) ||
			   engine->old.fresh_bytes >= max(bytes, c->held_bytes));
}

static void make_plan(struct stmk_look *look)
{
	stmk_plan_make(look);
	stmk_sweep_check_cost(look->engine);
}

/* A look that has nothing to decide, except whether it is time to start a sweep. */
void stmk_collect_look(struct stmk_engine *engine)
{
	struct stmk_look look;

	stmk_look_begin(&look, engine, 0);
	if (is_due(engine, FRESH_FOR_SWEEP)) {
		make_plan(&look);
		stmk_sweep_start(engine);
	}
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
		if (!engine->collector.end)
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
	if (unlikely(engine->collector.end))
		sweep_after(engine, nr_writes);
	if (unlikely(!engine->collector.deferred))
		stmk_collect_defer(engine);
}

/*
 * Completes a sweep whose plan was made after the call. With @if_changed there is no sweep
 * if the plan is the same as the last and no version has become old since.
 */
static void collect(struct stmk_engine *engine, unsigned int flags, bool if_changed)
{
	struct stmk_collector *c = &engine->collector;
	u64 wanted = c->sweeps + (c->end ? 2 : 1), signature;
	struct stmk_look look;

	while (c->end && c->sweeps < wanted) {
		stmk_sweep_step(engine);
		stmk_engine_relax(engine);
	}
	stmk_look_begin(&look, engine, flags | STMK_LOOK_PRUNE);
	if (!c->end) {
		signature = c->plan.signature;
		make_plan(&look);
		if (!if_changed || engine->old.fresh || signature != c->plan.signature)
			stmk_sweep_start(engine);
	}
	stmk_look_end(&look);
	stmk_collect_defer(engine);

	for (wanted = c->sweeps + 1; c->end && c->sweeps < wanted; stmk_engine_relax(engine))
		stmk_sweep_step(engine);
	while (stmk_graph_reap(&engine->graph, REAP_STEP))
		stmk_engine_relax(engine);
}

/* Gives back all but @keep of the empty pages. */
void stmk_collect_trim(struct stmk_engine *engine, unsigned long keep)
{
	while (stmk_store_trim(&engine->store, keep))
		stmk_engine_relax(engine);
}

void stmk_collect_all(struct stmk_engine *engine, unsigned int look_flags)
{
	stmk_engine_lock(engine);
	collect(engine, look_flags, false);
	stmk_collect_trim(engine, 0);
	stmk_engine_unlock(engine);
}

static bool background_has_work(const struct stmk_engine *engine)
{
	const struct stmk_graph *graph = &engine->graph;

	if (engine->old.objects.len || engine->store.nr_idle || engine->slots.nr_closed ||
	    graph->dropped || graph->nodes.len > graph->nr_waiting)
		return true;
	/* Only a look can let readers stop fencing for themselves. */
	return engine->gate.value & STMK_GATE_FENCE && stmk_env_has_fences();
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
	collect(engine, 0, true);
	stmk_collect_trim(engine, c->idle_clock == engine->clock ? 0 : IDLE_PAGES);
	c->idle_clock = engine->clock;
	c->deferred = false;
	stmk_collect_defer(engine);
	stmk_engine_unlock(engine);
}
