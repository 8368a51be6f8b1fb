/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Freeing the old versions that the plan does not keep, a step at a time. */
#ifndef STMK_ENGINE_COLLECT_SWEEP_H
#define STMK_ENGINE_COLLECT_SWEEP_H

#include "engine/state.h"

/* How many versions one step passes. */
#define STMK_SWEEP_STEP	STMK_TUNABLE(128, sweep_step)

void stmk_sweep_start(struct stmk_engine *engine);
void stmk_sweep_step(struct stmk_engine *engine);
void stmk_sweep_check_cost(struct stmk_engine *engine);

static inline bool stmk_sweeping(const struct stmk_engine *engine)
{
	return engine->collector.sweep.objects.top;
}

#endif
