// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "collect.h"
#include "engine/transaction/log.h"
#include "engine/transaction/marks.h"
#include "room.h"

/* No live transaction can come to precede one that had finished by the stamp that this gives. */
static u64 settled_stamp(struct stmk_engine *engine)
{
	u64 settled = engine->clock, watch;
	struct stmk_slot *slot;

	if (engine->journal.looked == engine->clock)
		return settled;
	/* Pairs with the fence after an owner sets @watch: if we miss that, it reads after us. */
	smp_mb();
	stmk_for_each_slot(slot, engine) {
		watch = slot->writable && !slot->closed ? READ_ONCE(slot->page->watch) : 0;
		if (watch)
			settled = min(settled, max(watch - 1, engine->journal.looked));
	}
	return settled;
}

/* Drops the entries of finished transactions that cannot matter. That disturbs no reader. */
static void drop_settled(struct stmk_slot *slot, u32 pos)
{
	struct stmk_node *node = slot->tracked.node;
	struct stmk_engine *engine = slot->engine;
	struct stmk_log_entry begin;
	u64 settled;

	if (engine->order.open || (node && node->horizon <= engine->journal.looked))
		return;
	settled = settled_stamp(engine);
	do {
		if (!stmk_log_last_begin(slot, &pos, &begin))
			return;
	} while (begin.stamp > settled);

	if (node) {
		stmk_graph_finish(&engine->graph, node, engine->clock);
		stmk_marks_write(slot);
	}
	stmk_log_drained(slot, pos);
}

/* Leaves at least half of the log free, unless its owner tampers with it. */
void stmk_room_make(struct stmk_slot *slot)
{
	u32 end;

	stmk_log_head(slot, &end);
	drop_settled(slot, end);
	if (end - slot->drained > STMK_LOG_SPAN / 2)
		stmk_collect_look(slot->engine);
}

/* Sees to it that one more entry fits, at *@end. Returns whether a transaction is live. */
bool stmk_room_for_entry(struct stmk_slot *slot, u32 *end)
{
	bool live = stmk_log_head(slot, end);

	if (*end - slot->drained < STMK_LOG_SPAN)
		return live;
	stmk_room_make(slot);
	return stmk_log_head(slot, end);
}
