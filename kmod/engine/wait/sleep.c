// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "event.h"
#include "engine/collect/collect.h"
#include "sleep.h"

void stmk_sleeper_init(struct stmk_sleeper *sleeper)
{
	stmk_event_init(&sleeper->woken);
}

/* Makes the slot wait on the reads of its live transaction, unless that is overtaken already. */
int stmk_sleep_start(struct stmk_slot *slot, const struct stmk_live *live)
{
	struct stmk_tracked *tracked = &slot->tracked;

	if (stmk_log_is_stale(slot, live))
		return 0;
	stmk_collect_look(slot->engine);
	if (!tracked->node || (!tracked->node->nr_reads && !tracked->error))
		return -EINVAL;
	if (tracked->error || stmk_overtaken(tracked->node))
		return tracked->error;
	tracked->node->flags |= STMK_NODE_WAITING;
	slot->engine->graph.nr_waiting++;
	slot->sleeper.node = tracked->cell;
	return 0;
}

/* Sleeps, without the lock, for as long as the slot is waiting. */
int stmk_sleep_until(struct stmk_slot *slot, u64 deadline)
{
	int err = 0;

	while (slot->sleeper.node && !err)
		err = stmk_event_wait(slot, &slot->sleeper.woken, deadline, true);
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
	if (!slot->sleeper.node)
		stmk_sleep_stop(slot, notify);
	return eventfd;
}

/* Ends the slot's wait, if it has one. Its eventfd is signalled only with @notify. */
void stmk_sleep_stop(struct stmk_slot *slot, bool notify)
{
	struct stmk_sleeper *sleeper = &slot->sleeper;
	struct stmk_engine *engine = slot->engine;

	stmk_assert_locked(engine);
	list_del_init(&slot->to_wake);
	if (sleeper->node) {
		stmk_node(&engine->graph, sleeper->node)->flags &= ~STMK_NODE_WAITING;
		engine->graph.nr_waiting--;
		sleeper->node = 0;
		stmk_event_signal(&sleeper->woken);
		stmk_collect_defer(engine);
	}
	if (sleeper->eventfd) {
		if (notify)
			stmk_eventfd_signal(sleeper->eventfd);
		eventfd_ctx_put(sleeper->eventfd);
		sleeper->eventfd = NULL;
	}
}

/* Call after the clock has advanced, so that a sleeper that wakes at once sees the commit. */
void stmk_sleep_wake_overtaken(struct stmk_engine *engine)
{
	struct list_head *to_wake = &engine->slots.to_wake;

	while (!list_empty(to_wake))
		stmk_sleep_stop(list_first_entry(to_wake, struct stmk_slot, to_wake), true);
}
