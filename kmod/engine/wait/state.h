/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the waiting layer keeps in a region and in a slot. */
#ifndef STMK_ENGINE_WAIT_STATE_H
#define STMK_ENGINE_WAIT_STATE_H

#include "engine/env.h"

/**
 * struct stmk_lease - priority
 * @holder:  the slot that has it, or NULL
 * @expires: when it loses it
 * @queue:   the slots that want it, oldest first
 * @blocked: how many commits wait for @holder. They go before the next in @queue.
 * @turns:   signalled when any of these changes
 */
struct stmk_lease {
	struct stmk_slot *holder;
	u64 expires;
	struct list_head queue;
	u32 blocked;
	struct stmk_event turns;
};

/**
 * struct stmk_ticket - a slot's place in the queue for priority
 * @link: in the queue
 * @age:  the start stamp of its first attempt; the lowest goes first
 */
struct stmk_ticket {
	struct list_head link;
	u64 age;
};

/**
 * struct stmk_sleeper - a slot's wait for a change to something that it read
 * @node:    the cell of the node that has its reads, or 0 if it is not waiting
 * @how:     STMK_SLEEP_*, for any of its sleeps. It may change at any time, under no lock.
 * @woken:   what it sleeps on, in this wait and while it waits to forward
 * @eventfd: to signal when the wait ends, or NULL
 */
struct stmk_sleeper {
	u32 node;
	u32 how;
	struct stmk_event woken;
	struct eventfd_ctx *eventfd;
};

#endif
