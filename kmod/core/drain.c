// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Turning the logs and the journal into nodes, edges and visible readers.
 *
 * The live transactions come first, because they decide the windows, and only
 * what finished within a window is worth a node. If anything does not fit, the
 * look turns strict, which needs no memory: see stmk_cut_strict().
 */
#include "engine.h"

static void must(struct stmk_look *look, int err)
{
	if (err < 0)
		look->strict = true;
}

/*
 * Tells the visible readers of the version that @write replaced that the commit
 * with @stamp has overtaken them, and adds their edges to @writer unless it is 0.
 */
int stmk_overtake(struct stmk_region *region, const struct stmk_journal_write *write, u64 stamp,
		  u32 writer)
{
	u64 ref = write->ref & ~STMK_JOURNAL_ADD;
	struct stmk_graph *graph = &region->graph;
	const struct stmk_reader *reader;
	struct stmk_node *node;
	int err = 0;

	stmk_for_each_reader(reader, &graph->readers, ref, write->below) {
		node = stmk_node(graph, reader->node);
		if (node->stamp == stamp)
			continue;
		if (stamp < node->first) {
			node->first = stamp;
			node->horizon = min(node->horizon, stamp);
			if (node->flags & STMK_NODE_LIVE) {
				region->by_id.at[node->slot]->culprit = ref;
				stmk_slot_publish(region->by_id.at[node->slot]);
			}
		}
		if (node->flags & STMK_NODE_WAITING)
			stmk_wait_stop(region->by_id.at[node->slot], true);
		err = err ?: stmk_graph_add_edge(graph, reader->node, writer, STMK_EDGE_READ_WRITE,
						 ref);
	}
	return err;
}

static struct stmk_journal_commit *commit_at(struct stmk_region *region, u64 stamp)
{
	return &region->journal.commits.at[stamp - region->looked - 1];
}

static u32 writes_end(struct stmk_region *region, u64 stamp)
{
	return stamp == region->clock ? region->journal.writes.len :
					commit_at(region, stamp + 1)->writes;
}

static void link_read(struct stmk_look *look, u32 cell, const struct stmk_log_entry *read)
{
	struct stmk_graph *graph = &look->region->graph;
	const struct stmk_node *node = stmk_node(graph, cell);
	u32 writer;

	/* Whoever precedes a writer before a cut precedes all those after it anyway. */
	if (read->stamp <= look->old_cut && node->horizon > look->old_cut)
		return;
	writer = stmk_graph_writer(graph, read->stamp);
	/*
	 * With a limit its reads are not kept, so only the edge shows a repeat. A strict
	 * look does without the edge, since it might search for it in vain at each read.
	 */
	if (node->limit == STMK_NEVER ||
	    (!look->strict && !stmk_graph_has_edge(graph, writer, cell)))
		must(look, stmk_graph_add_edge(graph, writer, cell, STMK_EDGE_WRITE_READ,
					       read->ref));
}

/*
 * Gives @cell the reads from @pos up to @end or the next transaction. Returns how
 * many were new, or an error. Edges from writers that have no node yet are left
 * to link_new_reads().
 */
static int add_reads(struct stmk_look *look, struct stmk_slot *slot, u32 cell, u32 pos, u32 end)
{
	struct stmk_graph *graph = &look->region->graph;
	/* Every later writer follows such a one anyway. */
	bool closed = stmk_node(graph, cell)->limit != STMK_NEVER;
	struct stmk_log_entry read;
	int added = 0, ret;

	for (; pos != end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (read.ref & STMK_LOG_BEGIN)
			break;
		if (!read.ref)
			continue;
		ret = closed ? 1 : stmk_graph_add_read(graph, cell, &read);
		if (ret < 0)
			return ret;
		if (ret)
			link_read(look, cell, &read);
		added += closed ? 0 : ret;
	}
	look->reads += added;
	return added;
}

static void link_new_reads(struct stmk_look *look, struct stmk_slot *slot)
{
	struct stmk_region *region = look->region;
	struct stmk_graph *graph = &region->graph;
	const struct stmk_reader *read;
	u32 cell = slot->tx->reads, i;

	for (i = 0; i < slot->scan.new_reads; i++, cell = read->next_read) {
		read = stmk_cell(&region->store, cell);
		if (read->stamp > region->looked)
			must(look, stmk_graph_add_edge(graph, stmk_graph_writer(graph, read->stamp),
						       slot->node, STMK_EDGE_WRITE_READ,
						       read->ref));
	}
}

/*
 * There is no room for a live transaction's reads. It can go on as a snapshot at
 * the newest stamp that it has seen, but can no longer commit a write.
 */
static void freeze(struct stmk_look *look, struct stmk_slot *slot, u32 pos, int err)
{
	struct stmk_region *region = look->region;
	struct stmk_node *tx = slot->tx;
	u64 view = max(tx->began, region->looked);
	struct stmk_log_entry read;

	look->strict = true;
	slot->error = err;
	if (tx->first <= region->looked) {
		/* A root's reads are kept anyway. Another's were the latest at the last look. */
		if (!stmk_is_root(tx) && !slot->pinned)
			slot->pinned = region->looked + 1;
		return;
	}
	for (; pos != slot->scan.end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (stmk_log_is_read(&read))
			view = max(view, min(read.stamp, region->clock));
	}
	tx->flags |= STMK_NODE_FROZEN;
	tx->first = min(tx->first, view + 1);
	tx->horizon = tx->first;
	tx->limit = tx->first - 1;
}

static int begin_tx(struct stmk_slot *slot, const struct stmk_log_entry *begin)
{
	struct stmk_region *region = slot->region;
	int err;

	stmk_node_init(&region->graph, &slot->lone, stmk_log_began(region, begin->stamp),
		       STMK_LOG_MODE(begin->ref), slot->pid);
	slot->lone.flags = STMK_NODE_LIVE;
	slot->lone.slot = slot->id;
	slot->begin = slot->scan.finished;
	slot->scan.began = true;
	err = stmk_graph_add_node(&region->graph, &slot->lone, &slot->node);
	slot->tx = err ? &slot->lone : stmk_node(&region->graph, slot->node);
	return err;
}

static void end_tx(struct stmk_slot *slot)
{
	if (!slot->tx)
		return;
	stmk_graph_finish(&slot->region->graph, slot->tx, slot->region->clock);
	slot->scan.old = slot->node;
	slot->tx = NULL;
	slot->node = 0;
	slot->error = 0;
	slot->pinned = 0;
}

/*
 * An owner that has not yet seen the last look may have appended one read since,
 * which it is about to take back. It may name a version that is long gone.
 */
static bool ends_in_doubt(const struct stmk_slot *slot, u32 end)
{
	/* Pairs with the owner's release, which comes after it has made such an entry void. */
	u64 gate = smp_load_acquire(&slot->page->gate);

	return end != slot->drained &&
	       STMK_GATE_LOOKS(gate) != STMK_GATE_LOOKS(slot->region->gate) &&
	       !(stmk_log_get(slot, end - STMK_LOG_STEP).ref & STMK_LOG_BEGIN);
}

static void drain_slot_live(struct stmk_look *look, struct stmk_slot *slot)
{
	struct stmk_log_entry begin;
	bool live;
	u32 pos;
	int ret = 0;

	memset(&slot->scan, 0, sizeof(slot->scan));
	live = stmk_log_head(slot, &pos);
	if (ends_in_doubt(slot, pos))
		pos -= STMK_LOG_STEP;
	slot->scan.end = pos;
	slot->scan.finished = pos;

	if (live && stmk_log_last_begin(slot, &pos, &begin)) {
		end_tx(slot);
		slot->scan.finished = pos;
		pos += STMK_LOG_STEP;
		ret = begin_tx(slot, &begin);
	} else if (live && slot->tx && slot->tx->flags & STMK_NODE_LIVE) {
		slot->scan.finished = pos;
	} else {
		end_tx(slot);
		return;
	}

	if (!ret && slot->node)
		ret = add_reads(look, slot, slot->node, pos, slot->scan.end);
	if (ret < 0)
		freeze(look, slot, pos, ret);
	else
		slot->scan.new_reads = ret;
}

/* Makes every live transaction's reads visible, and finds out which are overtaken. */
void stmk_drain_live(struct stmk_look *look)
{
	struct stmk_region *region = look->region;
	u64 since = region->clock, stamp;
	struct mem_cgroup *caller;
	struct stmk_slot *slot;
	u32 i;

	stmk_for_each_slot(slot, region) {
		if (!slot->writable)
			continue;
		/* Or else a caller at its own limit would make another's transaction fail. */
		caller = set_active_memcg(slot->closed ? region->memcg : READ_ONCE(slot->memcg));
		drain_slot_live(look, slot);
		set_active_memcg(caller);
		if (slot->scan.new_reads)
			since = min(since, max(slot->tx->began, region->looked));
		cond_resched();
	}
	for (stamp = since + 1; stamp <= region->clock; stamp++)
		for (i = commit_at(region, stamp)->writes; i < writes_end(region, stamp); i++)
			stmk_overtake(region, &region->journal.writes.at[i], stamp, 0);
}

static int add_writer(struct stmk_region *region, u64 stamp)
{
	struct stmk_journal_commit *commit = commit_at(region, stamp);
	struct stmk_graph *graph = &region->graph;
	struct stmk_log_entry read;
	struct stmk_node node;
	int err = 0;
	u32 i;

	if (!commit->node) {
		stmk_node_init(graph, &node, commit->began, commit->mode, commit->pid);
		node.stamp = stamp;
		node.end = stamp;
		node.flags = commit->blind ? STMK_NODE_BLIND : 0;
		err = stmk_graph_add_node(graph, &node, &commit->node);
	}
	for (i = commit->writes; err >= 0 && i < writes_end(region, stamp); i++) {
		read.ref = region->journal.writes.at[i].ref ^ STMK_JOURNAL_ADD;
		read.stamp = region->journal.writes.at[i].below;
		if (!(read.ref & STMK_JOURNAL_ADD))
			err = stmk_graph_add_read(graph, commit->node, &read);
	}
	return err < 0 ? err : stmk_graph_add_writer(graph, commit->node);
}

static int link_writer(struct stmk_region *region, u64 stamp)
{
	const struct stmk_journal_commit *commit = commit_at(region, stamp);
	const struct stmk_journal_write *write;
	struct stmk_graph *graph = &region->graph;
	int err = 0;
	u32 i;

	for (i = commit->writes; !err && i < writes_end(region, stamp); i++) {
		write = &region->journal.writes.at[i];
		err = stmk_graph_add_edge(graph, stmk_graph_writer(graph, write->below),
					  commit->node, STMK_EDGE_WRITE_WRITE,
					  write->ref & ~STMK_JOURNAL_ADD);
		err = err ?: stmk_overtake(region, write, stamp, commit->node);
	}
	return err;
}

static void follow_handle(struct stmk_look *look, struct stmk_slot *slot, u32 cell)
{
	if (look->region->order == STMK_REGION_HANDLE)
		must(look, stmk_graph_add_edge(&look->region->graph, slot->last, cell,
					       STMK_EDGE_HANDLE, 0));
}

/* The node for the finished transaction at @pos, or 0 if it is not in @window. Moves past it. */
static u32 finished_node(struct stmk_look *look, struct stmk_slot *slot, u32 *pos,
			 const struct stmk_window *window)
{
	struct stmk_log_entry begin = stmk_log_get(slot, *pos), read;
	struct stmk_region *region = look->region;
	u64 began = stmk_log_began(region, begin.stamp), end = began;
	struct stmk_node node;
	bool reads = false;
	u32 cell = 0;

	for (*pos += STMK_LOG_STEP; *pos != slot->scan.finished; *pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, *pos);
		if (read.ref & STMK_LOG_BEGIN)
			break;
		reads |= !!read.ref;
		end = max(end, min(read.stamp, region->clock));
	}
	if (!(begin.ref & STMK_LOG_BEGIN))
		return 0;
	if (begin.ref & STMK_LOG_COMMITTED) {
		if (began != begin.stamp || began == region->looked ||
		    commit_at(region, began)->slot != slot->id)
			return 0;
		return commit_at(region, began)->node;
	}
	if (!reads || end < window->from || began > window->until)
		return 0;
	stmk_node_init(&region->graph, &node, began, STMK_LOG_MODE(begin.ref), slot->pid);
	node.end = end;
	must(look, stmk_graph_add_node(&region->graph, &node, &cell));
	return cell;
}

static void drain_slot_finished(struct stmk_look *look, struct stmk_slot *slot,
				const struct stmk_window *window)
{
	bool open = window->from <= window->until;
	u32 pos = slot->drained, reads, cell;

	if (slot->scan.old) {
		must(look, add_reads(look, slot, slot->scan.old, pos, slot->scan.finished));
		slot->last = slot->scan.old;
	}
	while (open && pos != slot->scan.finished && !look->strict) {
		reads = pos + STMK_LOG_STEP;
		cell = finished_node(look, slot, &pos, window);
		if (!cell)
			continue;
		must(look, add_reads(look, slot, cell, reads, pos));
		follow_handle(look, slot, cell);
		slot->last = cell;
	}
	if (slot->scan.began)
		follow_handle(look, slot, slot->node);
	if (open && slot->tx)
		link_new_reads(look, slot);
}

/* Adds what finished within the windows, and the edges of it and of the live transactions. */
void stmk_drain_finished(struct stmk_look *look)
{
	struct stmk_region *region = look->region;
	struct stmk_window new = { STMK_NEVER, 0 };
	const struct stmk_window *w;
	struct stmk_slot *slot;
	u64 first, last, stamp;

	if (look->strict || !look->windows.len)
		return;
	for (w = look->windows.at; w < look->windows.at + look->windows.len; w++) {
		if (w->until > region->looked) {
			new.from = min(new.from, w->from);
			new.until = max(new.until, w->until);
		}
	}
	first = max(new.from, region->looked + 1);
	last = min(new.until, region->clock);

	for (stamp = first; stamp <= last && !look->strict; stamp++)
		must(look, add_writer(region, stamp));
	stmk_for_each_slot(slot, region) {
		if (slot->writable && !look->strict)
			drain_slot_finished(look, slot, &new);
		cond_resched();
	}
	for (stamp = first; stamp <= last && !look->strict; stamp++)
		must(look, link_writer(region, stamp));
}
