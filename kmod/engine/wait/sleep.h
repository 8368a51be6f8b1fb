/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Sleeping until something that was read changes. The sleeper's reads are made visible
 * and its node is kept, so the commit that overtakes it finds it as it would any reader.
 * Other commits never see it.
 */
#ifndef STMK_ENGINE_WAIT_SLEEP_H
#define STMK_ENGINE_WAIT_SLEEP_H

#include "engine/transaction/log.h"

void stmk_sleeper_init(struct stmk_sleeper *sleeper);
int stmk_sleep_start(struct stmk_slot *slot, const struct stmk_live *live);
int stmk_sleep_until(struct stmk_slot *slot, u64 deadline);
struct eventfd_ctx *stmk_sleep_by_eventfd(struct stmk_slot *slot, struct eventfd_ctx *eventfd,
					  bool notify);
void stmk_sleep_stop(struct stmk_slot *slot, bool notify);
void stmk_sleep_wake_overtaken(struct stmk_engine *engine);

#endif
