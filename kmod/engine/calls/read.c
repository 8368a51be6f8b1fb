// SPDX-License-Identifier: GPL-2.0 OR MIT
/* STMK_IOC_READ. */
#include "calls.h"
#include "engine/collect/collect.h"
#include "engine/collect/room.h"
#include "engine/forward/forward.h"
#include "engine/order/past.h"
#include "engine/transaction/read.h"

/* Each read here checks all those that are not drained, so a look keeps them few. */
#define UNDRAINED_MAX	(128 * STMK_LOG_STEP)
/* From choose(): the value was forwarded, so it is in no list and the kernel holds it. */
#define FORWARDED	1

static int choose_logged(struct stmk_slot *slot, const struct stmk_live *live, u64 ref, u32 *cell)
{
	bool past = stmk_mode_reads_past(live->mode), behind = stmk_read_is_behind(slot, live);
	const struct stmk_node *node = live->node;
	struct stmk_engine *engine = slot->engine;

	if (behind && past)
		return stmk_past_read_by_graph(slot, ref, cell);
	if (behind || live->end - live->from >= UNDRAINED_MAX) {
		stmk_collect_look(engine);
		node = slot->tracked.node;
	}

	*cell = stmk_latest(&engine->table, ref);
	if (!node || !stmk_overtaken(node))
		return 0;
	return stmk_is_laggard(node) ? stmk_past_read(slot, ref, cell) :
				       stmk_read_check_horizon(slot, ref, *cell);
}

static int live_with_room(struct stmk_slot *slot, struct stmk_live *live)
{
	u32 end;

	stmk_room_for_entry(slot, &end);
	return stmk_log_live(slot, live);
}

/* Finds the version to read, and logs the read. Gives 0, FORWARDED or an error. */
static int choose(struct stmk_slot *slot, struct stmk_read_args *args, u32 *cell)
{
	struct stmk_engine *engine = slot->engine;
	struct stmk_live live;
	u64 ref = args->ref;
	int err = live_with_room(slot, &live);

	if (!err && live.mode == STMK_TX_FORWARD) {
		err = stmk_forward_read(slot, args, cell);
		if (!err && *cell)
			return FORWARDED;
		err = err ?: live_with_room(slot, &live);
	}
	if (err)
		return err;
	if (live.mode == STMK_TX_SNAPSHOT) {
		if (live.began + 1 == slot->footprint.snapshot)
			return -EAGAIN;
		*cell = stmk_read_snapshot(engine, ref, live.began);
		return 0;
	}
	err = choose_logged(slot, &live, ref, cell);
	/* A read in the past may have made a look. */
	if (stmk_mode_reads_past(live.mode) || slot->tracked.error)
		stmk_collect_defer(engine);
	/* A ref with the top bit can never exist, and must not pass for a transaction's start. */
	if (!err && !(ref & STMK_REF_INVALID))
		stmk_log_append(slot, live.end, ref, stmk_version_stamp(&engine->store, *cell));
	return err;
}

int stmk_call_read(struct stmk_slot *slot, struct stmk_read_args *args)
{
	struct stmk_engine *engine = slot->engine;
	bool peek = args->flags & STMK_READ_PEEK;
	int err = 0;
	u32 cell;

	stmk_engine_lock(engine);
	if (peek)
		cell = stmk_latest(&engine->table, args->ref);
	else
		err = choose(slot, args, &cell);
	if (err >= 0) {
		args->size = cell ? stmk_version(&engine->store, cell)->size : 0;
		if (err != FORWARDED)
			args->stamp = stmk_version_stamp(&engine->store, cell);
		args->offset = stmk_area_mapped(&engine->store.heap, stmk_cell_offset(cell));
		if (!peek)
			err = stmk_read_copy_out(slot, args, cell, err == FORWARDED);
	}
	stmk_engine_unlock(engine);
	return err;
}
