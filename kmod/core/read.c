// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Beginning and reading in the kernel: for the plain ioctls, and for the reads
 * that the library cannot decide alone.
 *
 * An overtaken reader gets the latest version whose writer does not follow it
 * (Perelman, Fan and Keidar, "On Maintaining Multiple Versions in STM", design
 * principle 3).
 */
#include "engine.h"

/* Each read here checks those that are not drained, so they are kept few. */
#define UNDRAINED_MAX	(128 * STMK_LOG_STEP)
/* From choose(): the value is in no list, and the transaction holds it. */
#define FORWARDED	1

static void begin_snapshot(struct stmk_slot *slot, u64 stamp)
{
	struct stmk_slot_page *page = slot->page;
	u32 count = READ_ONCE(page->nr_snapshots);

	WRITE_ONCE(page->snapshot, stamp + 1);
	if (READ_ONCE(page->snapshots[(count - 1) % STMK_SNAPSHOT_STAMPS]) == stamp)
		return;
	WRITE_ONCE(page->snapshots[count % STMK_SNAPSHOT_STAMPS], stamp);
	WRITE_ONCE(page->nr_snapshots, count + 1);
}

int stmk_begin_locked(struct stmk_slot *slot, u32 mode, u64 *stamp)
{
	u32 end;

	if (mode < STMK_TX_RESTART || mode > STMK_TX_HEIR)
		return -EINVAL;
	if (stmk_log_room(slot, &end) || READ_ONCE(slot->page->snapshot))
		return -EBUSY;
	if (slot->forwarder)
		stmk_forward_end(slot, 0);
	if (mode == STMK_TX_HEIR) {
		slot->region->counts.rollbacks += slot->writable;
		mode = STMK_TX_ROLLBACK;
	}
	*stamp = slot->region->clock;
	if (mode == STMK_TX_SNAPSHOT || !slot->writable) {
		begin_snapshot(slot, *stamp);
		return 0;
	}
	WRITE_ONCE(slot->page->watch, stmk_mode_reads_past(mode) ? *stamp + 1 : 0);
	stmk_log_append(slot, end, STMK_LOG_BEGIN | mode, *stamp);
	return 0;
}

/* Whether the writer of @cell follows @tx by its stamps alone. */
static bool plainly_follows(const struct stmk_region *region, const struct stmk_node *tx, u32 cell)
{
	u64 stamp = stmk_version(&region->store, cell)->stamp;

	return stamp > tx->limit || stamp == tx->first ||
	       (region->graph.real_time && stmk_version_began(&region->store, cell) >= tx->first);
}

/* The read makes @slot's transaction follow a writer stamped after one that it precedes. */
static int read_reorders(struct stmk_slot *slot, u64 ref, u64 stamp)
{
	struct stmk_region *region = slot->region;
	struct stmk_graph *graph = &region->graph;
	u32 writer = stmk_graph_writer(graph, stamp);
	struct stmk_node *node;
	int err;

	if (!writer || stmk_graph_has_edge(graph, writer, slot->node))
		return 0;
	err = stmk_graph_reserve_edges(graph, 1, STMK_CLAIM_LIVE);
	if (err)
		return err;
	stmk_graph_add_edge(graph, writer, slot->node, STMK_EDGE_WRITE_READ, ref);
	stmk_graph_release_edges(graph);
	node = stmk_node(graph, writer);
	node->horizon = min(node->horizon, slot->tx->first);
	stmk_roots_inherit(region, stamp, slot->tx->first);
	trace_stmk_reorder(slot, ref, stamp, slot->tx->first);
	return 0;
}

static int read_by_graph(struct stmk_slot *slot, u64 ref, u32 *cell)
{
	struct stmk_region *region = slot->region;
	const struct stmk_store *store = &region->store;
	struct stmk_look look;
	struct stmk_walk walk;
	int err = 0;

	stmk_look_begin(&look, region, STMK_LOOK_REORDER);
	*cell = stmk_latest(&region->table, ref);
	if (slot->tx && stmk_is_root(slot->tx)) {
		stmk_root_walk(slot, &walk);
		while (*cell && stmk_walk_has_writer(&region->graph, &walk,
						     stmk_version_stamp(store, *cell)))
			*cell = stmk_version(store, *cell)->older;
		if (stmk_version_stamp(store, *cell) >= walk.first)
			err = read_reorders(slot, ref, stmk_version_stamp(store, *cell));
	}
	stmk_look_end(&look);
	return err;
}

/* Spares the root a look if the graph has the answer already, and the read adds nothing to it. */
static int read_past(struct stmk_slot *slot, u64 ref, u32 *cell)
{
	struct stmk_region *region = slot->region;
	struct stmk_graph *graph = &region->graph;
	struct stmk_walk known;
	u64 stamp;

	stmk_root_recall(slot, &known);
	for (; *cell; *cell = stmk_version(&region->store, *cell)->older) {
		stamp = stmk_version(&region->store, *cell)->stamp;
		if (plainly_follows(region, slot->tx, *cell) ||
		    (known.memo && stmk_walk_has_writer(graph, &known, stamp)))
			continue;
		if (stamp < slot->tx->horizon ||
		    stmk_graph_has_edge(graph, stmk_graph_writer(graph, stamp), slot->node))
			return 0;
		return read_by_graph(slot, ref, cell);
	}
	return 0;
}

static int choose_logged(struct stmk_slot *slot, const struct stmk_live *live, u64 ref, u32 *cell)
{
	struct stmk_region *region = slot->region;
	const struct stmk_store *store = &region->store;
	bool past = stmk_mode_reads_past(live->mode);
	const struct stmk_node *tx = live->node;
	/* Reads made since the last look cannot give a horizon earlier than it found. */
	bool stale = !(tx && tx->first <= region->looked) && stmk_log_is_stale(slot, live);

	if (stale && past)
		return read_by_graph(slot, ref, cell);
	if (stale || live->end - live->from >= UNDRAINED_MAX) {
		stmk_look(region);
		tx = slot->tx;
	}

	*cell = stmk_latest(&region->table, ref);
	if (!tx || !stmk_overtaken(tx))
		return 0;
	if (past)
		return read_past(slot, ref, cell);
	if (slot->error)
		return slot->error;
	/* A free may have been forgotten, and with it the stamp that would rule this read out. */
	if (stmk_version_stamp(store, *cell) < tx->horizon && (*cell || STMK_IS_NAME_REF(ref)))
		return 0;
	region->counts.aborts++;
	stmk_conflict_note(slot, STMK_CAUSE_READ, ref);
	return -EAGAIN;
}

static int live_with_room(struct stmk_slot *slot, struct stmk_live *live)
{
	u32 end;

	stmk_log_room(slot, &end);
	return stmk_log_live(slot, live);
}

/* Gives 0, FORWARDED or an error. */
static int choose(struct stmk_slot *slot, struct stmk_read_args *args, u32 *cell)
{
	const struct stmk_store *store = &slot->region->store;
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
		*cell = stmk_latest(&slot->region->table, ref);
		while (stmk_version_stamp(store, *cell) > live.began)
			*cell = stmk_version(store, *cell)->older;
		return 0;
	}
	err = choose_logged(slot, &live, ref, cell);
	/* A ref with the top bit can never exist, and must not pass for a transaction's start. */
	if (!err && !(ref & STMK_REF_INVALID))
		stmk_log_append(slot, live.end, ref, stmk_version_stamp(store, *cell));
	return err;
}

/*
 * The transaction keeps the version, unless its owner tampers with the slot. So
 * the version is found anew whenever anything may have been freed.
 */
static int copy_out(struct stmk_slot *slot, const struct stmk_read_args *args, u32 cell, bool held)
{
	struct stmk_region *region = slot->region;
	const struct stmk_store *store = &region->store;
	u32 size = min(args->size, args->capacity), done, n;
	u64 gate;
	int err;

	for (done = 0; done < size; done += n) {
		n = min_t(u32, size - done, STMK_BOUNCE_BYTES);
		stmk_store_read(store, stmk_version_data(store, cell) + done, slot->bounce, n);
		gate = region->gate;
		mutex_unlock(&region->lock);
		err = copy_to_user(u64_to_user_ptr(args->data) + done, slot->bounce, n);
		cond_resched();
		mutex_lock(&region->lock);
		if (err)
			return -EFAULT;
		if (held || gate == region->gate)
			continue;
		cell = stmk_latest(&region->table, args->ref);
		while (cell && stmk_version(store, cell)->stamp != args->stamp)
			cell = stmk_version(store, cell)->older;
		if (!cell)
			return -EINVAL;
	}
	return 0;
}

int stmk_read_object(struct stmk_slot *slot, struct stmk_read_args *args)
{
	struct stmk_region *region = slot->region;
	bool peek = args->flags & STMK_READ_PEEK;
	u32 cell;
	int err = 0;

	mutex_lock(&region->lock);
	if (peek)
		cell = stmk_latest(&region->table, args->ref);
	else
		err = choose(slot, args, &cell);
	if (err >= 0) {
		args->size = cell ? stmk_version(&region->store, cell)->size : 0;
		if (err != FORWARDED)
			args->stamp = stmk_version_stamp(&region->store, cell);
		args->offset = stmk_cell_offset(&region->store, cell);
		if (!peek)
			err = copy_out(slot, args, cell, err == FORWARDED);
	}
	mutex_unlock(&region->lock);
	return err;
}
