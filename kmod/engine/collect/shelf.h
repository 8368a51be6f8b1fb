/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Setting held versions aside. A version that a sweep has to keep goes on the shelf of its
 * keeper, and costs later sweeps nothing until a plan comes that lacks the keeper.
 */
#ifndef STMK_ENGINE_COLLECT_SHELF_H
#define STMK_ENGINE_COLLECT_SHELF_H

#include "engine/state.h"

/* From stmk_shelve(): the next sweep may well have to pass the version again. */
#define STMK_SHELVED_LOOSELY	1

int stmk_shelve(struct stmk_engine *engine, u32 index, u32 cell, u64 keeper, u32 *listed);
void stmk_shelves_confirm(struct stmk_engine *engine, u64 keeper);
void stmk_shelves_clear_stale(struct stmk_engine *engine);

#endif
