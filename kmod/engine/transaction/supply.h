/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Fetching, with the lock dropped, the memory that its holder could not wait for. */
#ifndef STMK_ENGINE_TRANSACTION_SUPPLY_H
#define STMK_ENGINE_TRANSACTION_SUPPLY_H

#include "engine/state.h"

bool stmk_supply(struct stmk_engine *engine, int *err);
int stmk_supply_range(struct stmk_engine *engine, unsigned long nr_pages);

#endif
