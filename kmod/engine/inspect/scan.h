/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Copying a region's refs and generations out for a dump, and in for a restore. */
#ifndef STMK_ENGINE_INSPECT_SCAN_H
#define STMK_ENGINE_INSPECT_SCAN_H

#include "engine/state.h"

/* Each takes the lock itself, for a short time. */
int stmk_scan_refs(struct stmk_engine *engine, struct stmk_scan_args *args);
int stmk_scan_generations(struct stmk_engine *engine, struct stmk_scan_args *args);
int stmk_scan_raise(struct stmk_engine *engine, struct stmk_scan_args *args);

#endif
