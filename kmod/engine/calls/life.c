// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/collect/room.h"
#include "engine/forward/forward.h"
#include "engine/transaction/read.h"
#include "engine/wait/lease.h"
#include "engine/wait/sleep.h"
#include "life.h"

int stmk_life_begin(struct stmk_slot *slot, u32 mode, u64 *stamp)
{
	u32 end;
	int err;

	stmk_room_for_entry(slot, &end);
	err = stmk_read_begin(slot, mode, stamp);
	/* The owner may have ended a forwarding transaction without telling the kernel. */
	if (!err && slot->forwarder)
		stmk_forward_end(slot, 0);
	return err;
}

/* Ends the slot's transaction, if it has one. */
STMK_HOT void stmk_life_end(struct stmk_slot *slot)
{
	struct stmk_engine *engine = slot->engine;

	if (unlikely(slot->forwarder))
		stmk_forward_end(slot, 0);
	stmk_log_end(slot);
	if (slot->tracked.node)
		stmk_graph_finish(&engine->graph, slot->tracked.node, engine->clock);
	if (unlikely(engine->lease.holder == slot))
		stmk_lease_release(engine);
	/* A turn lasts until the end of the first transaction after the wake-up. */
	if (unlikely(slot->sleeper.state == STMK_SLEEPER_WOKEN))
		stmk_sleep_stop(slot);
}
