// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "event.h"
#include "line.h"
#include "sleep.h"
#include "wake.h"
#include "watch.h"

/* A slot keeps room for this many watches from one wait to the next, whatever it needs. */
#define WATCHES_KEPT	64

void stmk_sleeper_init(struct stmk_slot *slot)
{
	stmk_event_init(&slot->sleeper.woken);
	stmk_watch_init(&slot->sleeper.any, slot, NULL);
	INIT_LIST_HEAD(&slot->sleeper.asleep);
}

static void remove_watches(struct stmk_sleeper *sleeper)
{
	while (sleeper->watches.len)
		stmk_watch_remove(&sleeper->watches.at[--sleeper->watches.len]);
	stmk_watch_remove(&sleeper->any);
}

/* Gives the slot room for @count watches, or for none if there is no memory. It has none in use. */
static void resize_watches(struct stmk_slot *slot, u32 count)
{
	struct stmk_sleeper *sleeper = &slot->sleeper;

	if (count <= sleeper->watches.room &&
	    sleeper->watches.room <= (count ? max_t(u32, 2 * count, WATCHES_KEPT) : 0))
		return;
	stmk_engine_unlock(slot->engine);
	stmk_vec_free(NULL, &sleeper->watches);
	(void)stmk_vec_reserve(NULL, &sleeper->watches, count);
	stmk_engine_lock(slot->engine);
}

/* Gives up the places of a wait that is over, and passes on any turn that they have. */
static void pass_turns(struct stmk_engine *engine, struct stmk_places *places)
{
	struct stmk_place *place;

	if (!places->len)
		return;
	stmk_for_each_place(place, places)
		stmk_line_pass_turn(place);
	stmk_places_free(places);
	stmk_wake_some(engine);
}

/* Ends the slot's wait, if it has one, and clears away all that is left of it. */
void stmk_sleep_stop(struct stmk_slot *slot)
{
	stmk_wake_slot(slot, false);
	remove_watches(&slot->sleeper);
	slot->sleeper.state = STMK_SLEEPER_IDLE;
	pass_turns(slot->engine, &slot->sleeper.places);
}

void stmk_sleeper_destroy(struct stmk_slot *slot)
{
	stmk_sleep_stop(slot);
	resize_watches(slot, 0);
}

/*
 * Ends the slot's last wait, and takes the memory for one on the reads of @live. The slot
 * keeps any turn for now: if it joins the same line again, nobody else need be woken.
 */
void stmk_sleep_prepare(struct stmk_slot *slot, const struct stmk_live *live)
{
	stmk_wake_slot(slot, false);
	remove_watches(&slot->sleeper);
	resize_watches(slot, (live->end - live->from) / STMK_LOG_STEP);
}

/* Returns whether the log has any read. */
static bool watch_log(struct stmk_slot *slot, const struct stmk_live *live, bool *lost)
{
	struct stmk_sleeper *sleeper = &slot->sleeper;
	struct stmk_log_entry read;
	struct stmk_watch *watch;
	u32 pos;

	for (pos = live->from; pos != live->end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (!stmk_log_is_read(&read))
			continue;
		if (sleeper->watches.len == sleeper->watches.room) {
			*lost = true;
			break;
		}
		watch = stmk_vec_push(&sleeper->watches);
		stmk_watch_init(watch, slot, NULL);
		stmk_watch_add(slot->engine, watch, read.ref);
	}
	return sleeper->watches.len;
}

/* Returns whether a look has drained any read. */
static bool watch_node(struct stmk_slot *slot, struct stmk_node *node, bool *lost)
{
	if (!node)
		return false;
	/* The reads of a node with a limit are not kept. */
	if (slot->tracked.error || !slot->tracked.cell || node->limit != STMK_NEVER) {
		*lost = true;
		return false;
	}
	if (!node->nr_reads)
		return false;
	node->flags |= STMK_NODE_WAITING;
	slot->engine->graph.nr_waiting++;
	slot->sleeper.node = slot->tracked.cell;
	return true;
}

/*
 * A turn stands for one read of each of its objects. If the transaction has read one of them
 * again, for some other purpose, then that read keeps its watch.
 */
static void leave_to_line(struct stmk_slot *slot, const struct stmk_turn *turn)
{
	struct stmk_watch *watch;
	int i;

	for (i = 0; i < STMK_TURN_REFS && turn->refs[i]; i++) {
		watch = stmk_watch_newest(slot->engine, turn->refs[i]);
		if (watch && watch->slot == slot)
			stmk_watch_remove(watch);
	}
}

/*
 * Makes the slot wait on the reads of its live transaction, unless that is overtaken already.
 * If it waits, it takes over @places. Call stmk_sleep_prepare() first.
 */
int stmk_sleep_start(struct stmk_slot *slot, const struct stmk_live *live,
		     struct stmk_places *places)
{
	struct stmk_sleeper *sleeper = &slot->sleeper;
	struct stmk_engine *engine = slot->engine;
	struct stmk_place *place;
	bool reads, lost = false;

	/* A node whose reads were lost is marked as overtaken by a commit yet to come. */
	if ((live->node && live->node->first <= engine->clock) || stmk_log_is_stale(slot, live))
		return 0;
	reads = watch_log(slot, live, &lost);
	reads |= watch_node(slot, live->node, &lost);
	if (lost)
		stmk_watch_add(engine, &sleeper->any, STMK_WATCH_ANY);
	else if (!reads)
		return -EINVAL;

	stmk_for_each_place(place, places)
		leave_to_line(slot, &place->turn);
	stmk_for_each_place(place, places)
		stmk_line_join(place);
	sleeper->state = STMK_SLEEPER_WAITING;
	swap(sleeper->places, *places);
	pass_turns(engine, places);
	return 0;
}

static int sleep_once(struct stmk_slot *slot, u64 deadline)
{
	struct stmk_waiting *waits = &slot->engine->waits;
	struct stmk_sleeper *sleeper = &slot->sleeper;
	int err;

	if (!waits->timekeeper)
		stmk_wake_find_timekeeper(slot->engine);
	if (waits->timekeeper != sleeper || deadline <= waits->alarm)
		return stmk_event_wait(slot, &sleeper->woken, deadline, true);
	err = stmk_event_wait(slot, &sleeper->woken, waits->alarm, true);
	if (err != -ETIMEDOUT)
		return err;
	stmk_wake_alarm(slot->engine);
	return 0;
}

/* Sleeps, without the lock, for as long as the slot is waiting. */
int stmk_sleep_until(struct stmk_slot *slot, u64 deadline)
{
	struct stmk_waiting *waits = &slot->engine->waits;
	struct stmk_sleeper *sleeper = &slot->sleeper;
	int err = 0;

	list_add_tail(&sleeper->asleep, &waits->asleep);
	while (sleeper->state == STMK_SLEEPER_WAITING && !err)
		err = sleep_once(slot, deadline);
	list_del_init(&sleeper->asleep);
	if (!waits->timekeeper || waits->timekeeper == sleeper)
		stmk_wake_find_timekeeper(slot->engine);
	if (sleeper->state == STMK_SLEEPER_WAITING)
		return err;
	remove_watches(sleeper);
	if (sleeper->watches.room > WATCHES_KEPT)
		resize_watches(slot, 0);
	return err;
}

/*
 * Has @eventfd signalled when the wait ends; if it is over already, only with @notify.
 * Takes the reference on @eventfd, and gives the caller that on the slot's last one, or NULL.
 */
struct eventfd_ctx *stmk_sleep_by_eventfd(struct stmk_slot *slot, struct eventfd_ctx *eventfd,
					  bool notify)
{
	stmk_assert_locked(slot->engine);
	swap(slot->sleeper.eventfd, eventfd);
	if (slot->sleeper.state != STMK_SLEEPER_WAITING)
		stmk_wake_slot(slot, notify);
	return eventfd;
}
