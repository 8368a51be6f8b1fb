/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Sleeping until something that was read changes. Each read that is still in the log gets a
 * watch, or is left to a line. Reads that a look has drained are in the readers' table already,
 * so the node is kept, and the commit that overtakes it finds it as it would any reader.
 * A sleeper whose reads there was no memory for is woken by any commit.
 */
#ifndef STMK_ENGINE_WAIT_SLEEP_H
#define STMK_ENGINE_WAIT_SLEEP_H

#include "engine/transaction/log.h"

void stmk_sleeper_init(struct stmk_slot *slot);
int stmk_sleep_start(struct stmk_slot *slot, const struct stmk_live *live,
		     struct stmk_places *places);
struct eventfd_ctx *stmk_sleep_by_eventfd(struct stmk_slot *slot, struct eventfd_ctx *eventfd,
					  bool notify);
void stmk_sleep_stop(struct stmk_slot *slot);

/* These three may drop the lock. */
void stmk_sleep_prepare(struct stmk_slot *slot, const struct stmk_live *live);
int stmk_sleep_until(struct stmk_slot *slot, u64 deadline);
void stmk_sleeper_destroy(struct stmk_slot *slot);

#endif
