/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * A footprint is a bitmap of the objects that a transaction has read, for one whose reads are
 * not in the readers' table. It cannot tell when the transaction is overtaken. But it is small,
 * and lets the collector keep just those versions that the transaction may have pointers to.
 */
#ifndef STMK_ENGINE_ORDER_FOOTPRINT_H
#define STMK_ENGINE_ORDER_FOOTPRINT_H

#include "engine/state.h"

void stmk_footprint_add(struct stmk_slot *slot, u64 ref);
void stmk_footprint_copy_trail(struct stmk_slot *slot);
void stmk_footprint_keep(struct stmk_slot *slot, u64 from, u64 until);
void stmk_footprint_destroy(struct stmk_footprint *footprint);

/* Passes the slots whose footprints keep versions. */
#define stmk_for_each_footprint(slot, engine) \
	list_for_each_entry(slot, &(engine)->order.footprints, footprint.link)

/* Whether to keep @ref's version with @stamp, which lies directly under the one with @above. */
static inline bool stmk_footprint_keeps(const struct stmk_footprint *footprint, u64 ref, u64 stamp,
					u64 above)
{
	u32 word = STMK_FOOTPRINT_WORD(ref, footprint->shift);
	u32 part = word / STMK_FOOTPRINT_PART;

	if (stamp > footprint->stamps.until || above <= footprint->stamps.from)
		return false;
	if (!footprint->parts[part])
		return footprint->lost & BIT(part);
	return footprint->parts[part][word % STMK_FOOTPRINT_PART] &
	       STMK_FOOTPRINT_BIT(ref, footprint->shift);
}

#endif
