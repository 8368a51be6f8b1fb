// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/collect/collect.h"
#include "event.h"
#include "line.h"
#include "wake.h"
#include "watch.h"

/* How many sleepers are woken before others may have the lock. */
#define WAKE_STEP	16

void stmk_wake_init(struct stmk_waiting *waits)
{
	INIT_LIST_HEAD(&waits->fired);
	INIT_LIST_HEAD(&waits->calling);
	INIT_LIST_HEAD(&waits->called);
	INIT_LIST_HEAD(&waits->asleep);
}

/*
 * Ends the slot's wait, if it has one, and signals its eventfd if @notify says so. Its watches
 * may be thousands, so they are left for its own next call to remove.
 */
void stmk_wake_slot(struct stmk_slot *slot, bool notify)
{
	struct stmk_sleeper *sleeper = &slot->sleeper;
	struct stmk_engine *engine = slot->engine;
	struct stmk_place *place;

	stmk_assert_locked(engine);
	if (sleeper->state == STMK_SLEEPER_WAITING) {
		sleeper->state = STMK_SLEEPER_WOKEN;
		stmk_for_each_place(place, &sleeper->places)
			stmk_line_step_out(place);
		stmk_event_signal(&sleeper->woken);
	}
	list_del_init(&slot->to_wake);
	if (sleeper->node) {
		stmk_node(&engine->graph, sleeper->node)->flags &= ~STMK_NODE_WAITING;
		engine->graph.nr_waiting--;
		sleeper->node = 0;
		stmk_collect_defer(engine);
	}
	if (sleeper->eventfd) {
		if (notify)
			stmk_eventfd_signal(sleeper->eventfd);
		eventfd_ctx_put(sleeper->eventfd);
		sleeper->eventfd = NULL;
	}
}

/* Does one thing from the lists. Returns false if they are empty. */
static bool wake_one(struct stmk_engine *engine)
{
	struct stmk_watch *watch = stmk_watch_take_fired(engine);
	struct list_head *to_wake = &engine->slots.to_wake;
	struct stmk_slot *slot;

	if (watch && watch->line) {
		stmk_line_changed(engine, watch->line);
		return true;
	}
	if (watch)
		slot = watch->slot;
	else if (!list_empty(to_wake))
		slot = list_first_entry(to_wake, struct stmk_slot, to_wake);
	else
		slot = stmk_line_call(engine);
	if (slot)
		stmk_wake_slot(slot, true);
	return slot;
}

/*
 * If the host has no alarm, one sleeper limits its sleep to the alarm's time instead. This
 * chooses the one that fell asleep last, because a line will call that one last.
 */
void stmk_wake_find_timekeeper(struct stmk_engine *engine)
{
	struct stmk_waiting *waits = &engine->waits;

	stmk_assert_locked(engine);
	waits->timekeeper = NULL;
	if (stmk_env_has_alarm() || !waits->alarm || list_empty(&waits->asleep))
		return;
	waits->timekeeper = list_entry(waits->asleep.prev, struct stmk_sleeper, asleep);
	stmk_event_signal(&waits->timekeeper->woken);
}

/* An alarm that is set is early enough, because all turns are equally long. */
static void set_alarm(struct stmk_engine *engine, u64 time)
{
	if (engine->waits.alarm)
		return;
	engine->waits.alarm = time;
	stmk_env_set_alarm(engine->store.env, time);
	stmk_wake_find_timekeeper(engine);
}

/* Takes one step, with the lock held throughout. Returns whether more may be left. */
bool stmk_wake_some(struct stmk_engine *engine)
{
	struct list_head *called = &engine->waits.called;
	int left = WAKE_STEP;

	while (left && wake_one(engine))
		left--;
	if (!list_empty(called))
		set_alarm(engine, list_first_entry(called, struct stmk_line, link)->expires);
	else if (!left)
		set_alarm(engine, ktime_get_ns() + STMK_TURN_NS);
	return !left;
}

void stmk_wake_rest(struct stmk_engine *engine)
{
	do {
		stmk_engine_relax(engine);
	} while (stmk_wake_some(engine));
}

bool __stmk_wake_after_commit(const struct stmk_commit *commit)
{
	struct stmk_engine *engine = commit->slot->engine;
	const struct stmk_staged *w;

	/* A sleeper read the latest version, so a write that went under that is no change. */
	stmk_for_each_staged(w, commit)
		if (!w->above)
			stmk_watch_fire(engine, w->write.ref);
	stmk_watch_fire(engine, STMK_WATCH_ANY);
	return stmk_wake_some(engine);
}

/* The alarm's time has come. */
void stmk_wake_alarm(struct stmk_engine *engine)
{
	u64 now = ktime_get_ns();

	stmk_assert_locked(engine);
	engine->waits.timekeeper = NULL;
	while (stmk_line_expire(engine, now))
		stmk_engine_relax(engine);
	engine->waits.alarm = 0;
	if (stmk_wake_some(engine))
		stmk_wake_rest(engine);
}
