// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The live transactions come first, because they decide the windows, and only
 * what finished within a window is worth a node. If anything does not fit, the
 * look turns strict, which needs no memory: see stmk_cut_strict().
 */
#include "drain.h"
#include "engine/transaction/log.h"
#include "engine/transaction/marks.h"
#include "footprint.h"
#include "yield.h"

/*
 * The shares of a region up to which the live transactions' reads, all together, may be added
 * to: by one that may write, by one that only reads, and by any while another has a claim.
 * A read takes less than the smallest object, so half is enough for any one transaction.
 */
#define WRITERS_SHARE	2
#define READERS_SHARE	4
#define CLAIMED_SHARE	16
/*
 * Once a look has added this many reads, it freezes the transactions that only read or that
 * yield, so as not to keep the gate closed for long. Others may lose their work by that, so it
 * is much later that they are frozen too.
 */
#define LOOK_READS	STMK_TUNABLE(65536, look_reads)
#define LOOK_READS_MAX	(16 * LOOK_READS)

/* Makes the look strict if @err says that something did not fit. */
static void must(struct stmk_look *look, int err)
{
	if (err < 0)
		look->strict = true;
}

static struct stmk_journal_commit *commit_at(struct stmk_engine *engine, u64 stamp)
{
	return &engine->journal.commits.at[stamp - engine->journal.looked - 1];
}

static u32 writes_end(struct stmk_engine *engine, u64 stamp)
{
	return stamp == engine->clock ? engine->journal.writes.len :
					commit_at(engine, stamp + 1)->writes;
}

/* Adds the edge from the writer of a version to the node at @cell, which read it. */
static void link_read(struct stmk_look *look, u32 cell, const struct stmk_log_entry *read)
{
	struct stmk_graph *graph = &look->engine->graph;
	const struct stmk_node *node = stmk_node(graph, cell);
	u32 writer;

	/* A cut lies between the writer and all that this node precedes, and implies the edge. */
	if (read->stamp <= look->old_cut && node->horizon > look->old_cut)
		return;
	writer = stmk_graph_writer(graph, read->stamp);
	/*
	 * The reads of a node with a limit are not kept, so only the edge itself can show that
	 * this one is a repeat. A strict look needs no such edge, and so skips the search.
	 */
	if (node->limit == STMK_NEVER ||
	    (!look->strict && !stmk_graph_has_edge(graph, writer, cell)))
		must(look, stmk_graph_add_edge(graph, writer, cell, STMK_EDGE_WRITE_READ,
					       read->ref));
}

/* Whether the slot's live transaction may put more reads into the table. */
static int check_share(const struct stmk_look *look, const struct stmk_slot *slot, u32 count)
{
	const struct stmk_engine *engine = look->engine;
	const struct stmk_node *tx = slot->tracked.node;
	bool reader = tx->mode == STMK_TX_READ_ONLY;
	bool spare = reader || slot->yielding.terms & STMK_YIELDS;
	u64 reads = stmk_store_max_bytes(&engine->store) / sizeof(struct stmk_reader);

	if (!count || tx->limit != STMK_NEVER || tx->nr_reads + count <= STMK_FEW_READS)
		return 0;
	if (!slot->yielding.times && look->reads >= (spare ? LOOK_READS : LOOK_READS_MAX))
		return -EAGAIN;
	if (look->claimed && !slot->yielding.times)
		reads /= CLAIMED_SHARE;
	else
		reads = reader ? reads / READERS_SHARE : reads / WRITERS_SHARE;
	return engine->graph.nr_live_reads >= reads ? -ENOSPC : 0;
}

/*
 * Gives @cell the reads from @pos up to @end or the next transaction. Returns how
 * many were new, or an error. Edges from writers that have no node yet are left
 * to link_new_reads().
 */
static int add_reads(struct stmk_look *look, struct stmk_slot *slot, u32 cell, u32 pos, u32 end)
{
	struct stmk_graph *graph = &look->engine->graph;
	/* A node with a limit precedes every later writer anyway, so its reads are not kept. */
	bool closed = stmk_node(graph, cell)->limit != STMK_NEVER ||
		      (cell == slot->tracked.cell && slot->tracked.error);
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
	struct stmk_engine *engine = look->engine;
	struct stmk_graph *graph = &engine->graph;
	const struct stmk_reader *read;
	u32 cell = slot->tracked.node->reads, i;

	for (i = 0; i < slot->scan.new_reads; i++, cell = read->next_read) {
		read = stmk_cell(&engine->store, cell);
		if (read->stamp > engine->journal.looked)
			must(look, stmk_graph_add_edge(graph, stmk_graph_writer(graph, read->stamp),
						       slot->tracked.cell, STMK_EDGE_WRITE_READ,
						       read->ref));
	}
}

/* A transaction that may be revoked needs a footprint for the reads that the table does not get. */
static void leave_footprint(struct stmk_slot *slot, u32 pos)
{
	struct stmk_log_entry read;

	if ((!slot->tracked.error && slot->tracked.node->limit == STMK_NEVER) ||
	    !stmk_may_revoke(slot))
		return;
	for (; pos != slot->scan.end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, pos);
		if (stmk_log_is_read(&read))
			stmk_footprint_add(slot, read.ref);
	}
}

static int begin_tx(struct stmk_slot *slot, const struct stmk_log_entry *begin)
{
	struct stmk_tracked *tracked = &slot->tracked;
	struct stmk_engine *engine = slot->engine;
	int err;

	stmk_node_init(&engine->graph, &tracked->lone, stmk_log_began(engine, begin->stamp),
		       STMK_LOG_MODE(begin->ref), slot->owner.pid);
	tracked->lone.flags = STMK_NODE_LIVE;
	tracked->lone.slot = slot->id;
	tracked->begin = slot->scan.finished;
	slot->scan.began = true;
	slot->yielding.terms = READ_ONCE(slot->page->terms);
	stmk_footprint_destroy(&slot->footprint);
	err = stmk_graph_add_node(&engine->graph, &tracked->lone, &tracked->cell);
	tracked->node = err ? &tracked->lone : stmk_node(&engine->graph, tracked->cell);
	return err;
}

static void end_tx(struct stmk_slot *slot)
{
	if (!slot->tracked.node)
		return;
	stmk_graph_finish(&slot->engine->graph, slot->tracked.node, slot->engine->clock);
	slot->scan.old = slot->tracked.cell;
	slot->tracked.node = NULL;
	slot->tracked.cell = 0;
	if (!slot->tracked.error)
		slot->yielding.times = 0;
	slot->tracked.error = 0;
	slot->tracked.revoked = false;
	slot->yielding.freeze = false;
	slot->yielding.revoke = false;
	stmk_footprint_destroy(&slot->footprint);
}

/* The times that a transaction has given way count only for the very next one in the log. */
static void check_succession(struct stmk_slot *slot)
{
	struct stmk_log_entry begin;
	u32 pos = slot->scan.finished;

	if (slot->yielding.times && stmk_log_last_begin(slot, &pos, &begin))
		slot->yielding.times = 0;
}

/* Drains the live transaction's reads from @pos on. @err says if it could not have a node. */
static void drain_tx(struct stmk_look *look, struct stmk_slot *slot, u32 pos, int err)
{
	u32 count = (slot->scan.end - pos) / STMK_LOG_STEP;
	int ret = err;

	if (!ret && !slot->tracked.error)
		ret = slot->yielding.freeze || slot->yielding.revoke ? -EAGAIN :
		      check_share(look, slot, count);
	if (!ret && slot->tracked.cell)
		ret = add_reads(look, slot, slot->tracked.cell, pos, slot->scan.end);
	if (ret < 0)
		stmk_yield_freeze(look, slot, pos, ret);
	else
		slot->scan.new_reads = ret;
	leave_footprint(slot, pos);
}

/*
 * Whether to leave the log's last entry for the next look. An owner that has not yet seen
 * the last look may have appended one read since, which it will take back when it sees the
 * gate. That read may name a version that is long gone.
 */
static bool ends_in_doubt(const struct stmk_slot *slot, u32 end)
{
	/* Pairs with the owner's release, which comes after it has made such an entry void. */
	u64 gate = smp_load_acquire(&slot->page->gate);

	return end != slot->drained &&
	       STMK_GATE_LOOKS(gate) != STMK_GATE_LOOKS(slot->engine->gate.value) &&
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
		check_succession(slot);
		pos += STMK_LOG_STEP;
		ret = begin_tx(slot, &begin);
	} else if (live && slot->tracked.node && slot->tracked.node->flags & STMK_NODE_LIVE) {
		slot->scan.finished = pos;
	} else {
		end_tx(slot);
		check_succession(slot);
		return;
	}
	drain_tx(look, slot, pos, ret);
}

/* Makes every live transaction's reads visible, and finds out which are overtaken. */
void stmk_drain_live(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	u64 since = engine->clock, stamp;
	struct mem_cgroup *caller;
	struct stmk_slot *slot;
	u32 i;

	stmk_assert_locked(engine);
	stmk_for_each_slot(slot, engine) {
		if (!slot->writable)
			continue;
		/* Charge the slot's owner, or a caller at its own limit would make others fail. */
		caller = set_active_memcg(slot->closed ? engine->memcg :
							 READ_ONCE(slot->owner.memcg));
		drain_slot_live(look, slot);
		set_active_memcg(caller);
		if (slot->scan.new_reads)
			since = min(since, max(slot->tracked.node->began, engine->journal.looked));
		stmk_lock_breathe(&engine->lock);
	}
	for (stamp = since + 1; stamp <= engine->clock; stamp++)
		for (i = commit_at(engine, stamp)->writes; i < writes_end(engine, stamp); i++)
			stmk_overtake(engine, &engine->journal.writes.at[i], stamp, 0);
}

/* Gives the commit with @stamp a node. Its adds count as reads. */
static int add_writer(struct stmk_engine *engine, u64 stamp)
{
	struct stmk_journal_commit *commit = commit_at(engine, stamp);
	struct stmk_graph *graph = &engine->graph;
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
	for (i = commit->writes; err >= 0 && i < writes_end(engine, stamp); i++) {
		read.ref = engine->journal.writes.at[i].ref ^ STMK_JOURNAL_ADD;
		read.stamp = engine->journal.writes.at[i].below;
		if (!(read.ref & STMK_JOURNAL_ADD))
			err = stmk_graph_add_read(graph, commit->node, &read);
	}
	return err < 0 ? err : stmk_graph_add_writer(graph, commit->node);
}

/* Adds the edges into a commit, from the writers and the readers of what it overwrote. */
static int link_writer(struct stmk_engine *engine, u64 stamp)
{
	const struct stmk_journal_commit *commit = commit_at(engine, stamp);
	const struct stmk_journal_write *write;
	struct stmk_graph *graph = &engine->graph;
	int err = 0;
	u32 i;

	for (i = commit->writes; !err && i < writes_end(engine, stamp); i++) {
		write = &engine->journal.writes.at[i];
		err = stmk_graph_add_edge(graph, stmk_graph_writer(graph, write->below),
					  commit->node, STMK_EDGE_WRITE_WRITE,
					  write->ref & ~STMK_JOURNAL_ADD);
		err = err ?: stmk_overtake(engine, write, stamp, commit->node);
	}
	return err;
}

static void follow_handle(struct stmk_look *look, struct stmk_slot *slot, u32 cell)
{
	if (look->engine->order.kind == STMK_REGION_HANDLE)
		must(look, stmk_graph_add_edge(&look->engine->graph, slot->history.last, cell,
					       STMK_EDGE_HANDLE, 0));
}

/* The node for the finished transaction at @pos, or 0 if it is not in @window. Moves past it. */
static u32 finished_node(struct stmk_look *look, struct stmk_slot *slot, u32 *pos,
			 const struct stmk_window *window)
{
	struct stmk_log_entry begin = stmk_log_get(slot, *pos), read;
	struct stmk_engine *engine = look->engine;
	u64 began = stmk_log_began(engine, begin.stamp), end = began;
	struct stmk_node node;
	bool reads = false;
	u32 cell = 0;

	for (*pos += STMK_LOG_STEP; *pos != slot->scan.finished; *pos += STMK_LOG_STEP) {
		read = stmk_log_get(slot, *pos);
		if (read.ref & STMK_LOG_BEGIN)
			break;
		reads |= !!read.ref;
		end = max(end, min(read.stamp, engine->clock));
	}
	if (!(begin.ref & STMK_LOG_BEGIN))
		return 0;
	if (begin.ref & STMK_LOG_COMMITTED) {
		if (began != begin.stamp || began == engine->journal.looked ||
		    commit_at(engine, began)->slot != slot->id)
			return 0;
		return commit_at(engine, began)->node;
	}
	if (!reads || end < window->from || began > window->until)
		return 0;
	stmk_node_init(&engine->graph, &node, began, STMK_LOG_MODE(begin.ref), slot->owner.pid);
	node.end = end;
	must(look, stmk_graph_add_node(&engine->graph, &node, &cell));
	return cell;
}

static void drain_slot_finished(struct stmk_look *look, struct stmk_slot *slot,
				const struct stmk_window *window)
{
	bool open = window->from <= window->until;
	u32 pos = slot->drained, reads, cell;

	if (slot->scan.old) {
		must(look, add_reads(look, slot, slot->scan.old, pos, slot->scan.finished));
		slot->history.last = slot->scan.old;
	}
	while (open && pos != slot->scan.finished && !look->strict) {
		reads = pos + STMK_LOG_STEP;
		cell = finished_node(look, slot, &pos, window);
		if (!cell)
			continue;
		must(look, add_reads(look, slot, cell, reads, pos));
		follow_handle(look, slot, cell);
		slot->history.last = cell;
	}
	if (slot->scan.began)
		follow_handle(look, slot, slot->tracked.cell);
	if (open && slot->tracked.node)
		link_new_reads(look, slot);
}

/* Adds what finished within the windows, and the edges of it and of the live transactions. */
void stmk_drain_finished(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	struct stmk_window new = { STMK_NEVER, 0 };
	const struct stmk_window *w;
	struct stmk_slot *slot;
	u64 first, last, stamp;

	stmk_assert_locked(engine);
	if (look->strict || !look->windows.len)
		return;
	for (w = look->windows.at; w < look->windows.at + look->windows.len; w++) {
		if (w->until > engine->journal.looked) {
			new.from = min(new.from, w->from);
			new.until = max(new.until, w->until);
		}
	}
	first = max(new.from, engine->journal.looked + 1);
	last = min(new.until, engine->clock);

	for (stamp = first; stamp <= last && !look->strict; stamp++)
		must(look, add_writer(engine, stamp));
	stmk_for_each_slot(slot, engine) {
		if (slot->writable && !look->strict)
			drain_slot_finished(look, slot, &new);
		stmk_lock_breathe(&engine->lock);
	}
	for (stamp = first; stamp <= last && !look->strict; stamp++)
		must(look, link_writer(engine, stamp));
}
