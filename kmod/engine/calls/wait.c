// SPDX-License-Identifier: GPL-2.0 OR MIT
/* STMK_IOC_WAIT, STMK_IOC_WAIT_TURNS and STMK_IOC_PRIORITY. */
#include "calls.h"
#include "engine/forward/forward.h"
#include "engine/wait/lease.h"
#include "engine/wait/line.h"
#include "engine/wait/sleep.h"
#include "life.h"

/* Ends the live transaction, and leaves the slot waiting unless it should run again at once. */
static int start_waiting(struct stmk_slot *slot, struct stmk_live *live, struct stmk_places *places)
{
	int err;

	stmk_sleep_prepare(slot, live);
	/* The lock may have been dropped, and a look may have drained the log meanwhile. */
	err = stmk_log_live(slot, live);
	if (!err && live->mode == STMK_TX_SNAPSHOT)
		err = -EINVAL;
	if (!err && !stmk_forward_is_unsettled(slot))
		err = stmk_sleep_start(slot, live, places);
	stmk_life_end(slot);
	return err;
}

/* A wait is correct without its turns: it is then woken by every change to what it read. */
static int fetch_places(struct stmk_slot *slot, const struct stmk_wait_turns_args *args,
			struct stmk_places *places)
{
	int err;

	if (!args->nr_turns)
		return 0;
	err = stmk_places_fetch(places, slot, u64_to_user_ptr(args->turns), args->nr_turns);
	/* With no alarm and no task asleep, nobody could end a turn that takes too long. */
	if (args->wait.flags & STMK_WAIT_EVENTFD && !stmk_env_has_alarm())
		stmk_places_free(places);
	return err == -ENOMEM ? 0 : err;
}

static int wait_in_places(struct stmk_slot *slot, const struct stmk_wait_args *args,
			  struct stmk_places *places)
{
	struct eventfd_ctx *eventfd = NULL;
	struct stmk_live live;
	int err = 0;

	if (args->flags & STMK_WAIT_EVENTFD) {
		eventfd = eventfd_ctx_fdget(args->eventfd);
		if (IS_ERR(eventfd))
			return PTR_ERR(eventfd);
	}
	stmk_engine_lock(slot->engine);
	if (!stmk_log_live(slot, &live))
		err = start_waiting(slot, &live, places);
	if (eventfd)
		eventfd = stmk_sleep_by_eventfd(slot, eventfd, !err);
	else if (!err)
		err = stmk_sleep_until(slot, stmk_host_deadline(args->deadline));
	stmk_engine_unlock(slot->engine);
	if (eventfd)
		eventfd_ctx_put(eventfd);
	return err;
}

/* With no transaction live, it goes on with the wait that a signal or a deadline broke off. */
int stmk_call_wait(struct stmk_slot *slot, const struct stmk_wait_turns_args *args)
{
	struct stmk_places places = {};
	int err = fetch_places(slot, args, &places) ?: wait_in_places(slot, &args->wait, &places);

	stmk_places_free(&places);
	return err;
}

int stmk_call_priority(struct stmk_slot *slot, struct stmk_priority_args *args)
{
	struct stmk_live live;
	int err = -EBUSY;

	stmk_engine_lock(slot->engine);
	if (stmk_log_live(slot, &live)) {
		stmk_life_end(slot);
		err = stmk_lease_await(slot, args->age, stmk_host_deadline(args->deadline)) ?:
		      stmk_life_begin(slot, STMK_TX_RESTART, &args->stamp);
	}
	if (!err)
		stmk_lease_grant(slot, args->lease_ns);
	stmk_engine_unlock(slot->engine);
	return err;
}
