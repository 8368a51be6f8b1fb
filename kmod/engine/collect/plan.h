/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Deciding which old versions to keep. */
#ifndef STMK_ENGINE_COLLECT_PLAN_H
#define STMK_ENGINE_COLLECT_PLAN_H

#include "engine/order/look.h"

int stmk_plan_reserve(struct stmk_engine *engine, u32 nr_slots);
void stmk_plan_destroy(struct stmk_plan *plan);
void stmk_plan_make(struct stmk_look *look);
bool stmk_plan_stands(const struct stmk_engine *engine);
u64 __stmk_plan_keeper(const struct stmk_engine *engine, u64 ref, u64 stamp, u64 above,
		       s64 *budget);

/*
 * The reason to keep @ref's version with @stamp, which lies directly under the one with @above.
 * Any work that grows with the number of transactions is taken from *@budget.
 */
static inline u64 stmk_plan_keeper(const struct stmk_engine *engine, u64 ref, u64 stamp, u64 above,
				   s64 *budget)
{
	if (max(stamp, above) < engine->collector.plan.keeps_from &&
	    list_empty(&engine->order.footprints))
		return STMK_KEEPER_NONE;
	return __stmk_plan_keeper(engine, ref, stamp, above, budget);
}

#endif
