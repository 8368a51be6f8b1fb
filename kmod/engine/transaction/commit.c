// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A transaction that has not been overtaken can go last in the serial order, with each
 * write at the end of its list. So this path does no graph work and reads no other slot.
 */
#include "commit.h"
#include "marks.h"

/* How far down a list to look for the mark of a lost update. */
#define LOST_DEPTH	16

/*
 * Whether another transaction read the same version, and then overwrote it. If this one
 * overwrites it too, neither can come first, and no reordering can help.
 */
static bool is_lost_update(const struct stmk_engine *engine, const struct stmk_log_entry *read)
{
	const struct stmk_store *store = &engine->store;
	u32 cell = stmk_latest(&engine->table, read->ref), older;
	int depth;

	for (depth = 0; cell && depth < LOST_DEPTH; depth++, cell = older) {
		older = stmk_version(store, cell)->older;
		if (stmk_version_stamp(store, older) == read->stamp)
			return !(stmk_trailer(store, cell)->flags &
				 (STMK_VERSION_BLIND | STMK_VERSION_GAP));
	}
	return false;
}

/* Aims each write at the end of its list. A reordering may move it down later. */
static void locate(struct stmk_commit *commit)
{
	const struct stmk_engine *engine = commit->slot->engine;
	struct stmk_staged *w;
	u32 cell;

	stmk_for_each_staged(w, commit) {
		cell = stmk_latest(&engine->table, w->write.ref);
		w->old = cell ? stmk_version(&engine->store, cell) : NULL;
		w->below = cell;
		w->above = 0;
	}
}

/* @w is the commit's write to the same object, if it has one; that spares a look-up. */
static bool is_stale(const struct stmk_engine *engine, const struct stmk_log_entry *read,
		     const struct stmk_staged *w)
{
	return w ? w->old && w->old->stamp != read->stamp : stmk_read_is_stale(engine, read);
}

/* Reads that were drained need no check: the commit that overwrote one marked the node. */
static int validate(struct stmk_commit *commit)
{
	const struct stmk_live *live = &commit->live;
	struct stmk_engine *engine = commit->slot->engine;
	bool overtaken = live->node && stmk_overtaken(live->node);
	struct stmk_log_entry read;
	struct stmk_staged *w;
	u32 pos;

	if (overtaken && commit->slot->tracked.error)
		return commit->slot->tracked.error;
	for (pos = live->from; pos != live->end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(commit->slot, pos);
		if (!stmk_log_is_read(&read))
			continue;
		w = stmk_staged_find(commit, read.ref);
		if (w)
			w->read = true;
		if (live->began == engine->clock || !is_stale(engine, &read, w))
			continue;
		commit->slot->blame.culprit = read.ref;
		if (w && is_lost_update(engine, &read)) {
			commit->cause = STMK_CAUSE_LOST_UPDATE;
			return -EAGAIN;
		}
		if (live->mode != STMK_TX_REORDER)
			return -EAGAIN;
		overtaken = true;
	}
	if (!overtaken)
		return 0;
	return live->mode == STMK_TX_REORDER ? STMK_NEEDS_REORDERING : -EAGAIN;
}

/*
 * The object to be written is not in the table. If a budget let the collector forget it
 * since the transaction began, the write might have gone under the free: a spare abort.
 */
static int refuse_forgotten(struct stmk_commit *commit, const struct stmk_write *write)
{
	struct stmk_engine *engine = commit->slot->engine;

	if (write->op != STMK_OP_WRITE || commit->live.mode != STMK_TX_REORDER ||
	    !stmk_budget_cut_since(&engine->graph, commit->live.began))
		return -ESTALE;
	commit->cause = STMK_CAUSE_BUDGET;
	engine->counts.spare_aborts++;
	return -EAGAIN;
}

static int place_one(struct stmk_commit *commit, struct stmk_staged *w)
{
	struct stmk_engine *engine = commit->slot->engine;
	const struct stmk_write *write = &w->write;
	u32 size;

	if (write->op == STMK_OP_CREATE)
		return !(write->ref & STMK_REF_INVALID) &&
		       stmk_is_reserved(&engine->table, write->ref, commit->slot->id) ?
		       stmk_entry_check_shown(&engine->table, write->ref) : -ESTALE;
	if (write->op == STMK_OP_WRITE && STMK_IS_NAME_REF(write->ref))
		return stmk_table_prepare_name(&engine->table, write->ref) ?:
		       stmk_entry_check_shown(&engine->table, write->ref);
	if (!w->below)
		return refuse_forgotten(commit, write);

	size = w->old->size;
	/* Nothing is placed after a free, but a write may yet go under it. */
	if (!size)
		return write->op == STMK_OP_WRITE && commit->live.mode == STMK_TX_REORDER &&
		       (w->old->stamp > commit->live.began || commit->overtaken) ?
		       STMK_NEEDS_REORDERING : -ESTALE;
	return write->op == STMK_OP_ADD && write->size + sizeof(u64) > size ? -EMSGSIZE : 0;
}

/* Checks that each write suits the version that it is to follow. */
static int place(struct stmk_commit *commit)
{
	struct stmk_staged *w;
	int ret, past = 0;

	stmk_for_each_staged(w, commit) {
		ret = place_one(commit, w);
		if (likely(!ret))
			continue;
		commit->slot->blame.culprit = w->write.ref;
		if ((ret == -ESTALE || ret == -EMSGSIZE) && w->write.op != STMK_OP_CREATE)
			commit->cause = STMK_CAUSE_GONE;
		/* The write may have been right for the state that it read, so run it again. */
		if (commit->overtaken && (ret == -ESTALE || ret == -EMSGSIZE))
			return -EAGAIN;
		if (ret < 0)
			return ret;
		past |= ret;
	}
	return past;
}

/* Takes all the memory that linking needs, which then cannot fail. */
static int prepare(struct stmk_commit *commit)
{
	struct stmk_engine *engine = commit->slot->engine;
	u64 limit = stmk_store_limit(&engine->store, commit->use) - engine->table.nr_used;
	int err = stmk_stage_rest(commit);

	if (err)
		return err;
	/* The commit that fills the journal makes a look, whose bitmap has room for no more. */
	if (WARN_ON_ONCE(engine->journal.commits.len >= STMK_JOURNAL_FULL))
		return -EAGAIN;
	/* Free cells in the headroom's pages belong to the headroom too. */
	if (commit->use == STMK_USE_GROW)
		limit -= stmk_old_room_left(&engine->old, &engine->store) >> PAGE_SHIFT;
	if (engine->heap.bytes > limit << PAGE_SHIFT)
		return -ENOSPC;
	if (stmk_vec_reserve(&engine->lock, &engine->journal.commits, 1) ||
	    stmk_vec_reserve(&engine->lock, &engine->journal.writes, commit->len) ||
	    stmk_pile_reserve(&engine->old, &engine->old.objects, commit->len))
		return -ENOMEM;
	return 0;
}

/*
 * Whether @w overwrites a version that the transaction did not read. Old versions are kept
 * for the sake of such a write, so do not miss a read that a look has drained from the log.
 */
static bool is_blind(const struct stmk_commit *commit, const struct stmk_staged *w)
{
	const struct stmk_slot *slot = commit->slot;

	if (likely(w->read) || !w->below || w->write.op == STMK_OP_ADD)
		return false;
	return !commit->live.node || !stmk_readers_have(&slot->engine->graph.readers, w->write.ref,
							w->old->stamp, slot->tracked.cell);
}

/* Links the versions in. They are stamped past the clock, so readers pass over them. */
STMK_HOT void stmk_commit_link(struct stmk_commit *commit)
{
	struct stmk_engine *engine = commit->slot->engine;
	const struct stmk_store *store = &engine->store;
	u64 stamp = engine->clock + 1;
	u32 age = min_t(u64, stamp - commit->live.began, U32_MAX);
	struct stmk_version *version;
	struct stmk_staged *w;
	bool blind;

	stmk_assert_locked(engine);
	commit->stamp = stamp;
	stmk_for_each_staged(w, commit) {
		stmk_lock_breathe(&engine->lock);
		w->placed.below = w->old ? w->old->stamp : 0;
		w->placed.above = stmk_version_stamp(store, w->above);
		if (!w->cell)
			continue;
		version = w->new;
		blind = is_blind(commit, w);
		WRITE_ONCE(version->stamp, stamp);
		WRITE_ONCE(version->older, w->below);
		*stmk_trailer_of(store, w->cell, version) = (struct stmk_trailer){
			.age = age,
			.flags = blind ? STMK_VERSION_BLIND : 0,
		};
		if (blind)
			commit->blind = true;
		if (w->below) {
			/* A version that is placed in the past is old from the start. */
			stmk_old_add(&engine->old, w->write.ref, w->above ? w->new : w->old,
				     w->above);
			engine->counts.old_versions++;
		}
		if (w->write.op == STMK_OP_CREATE) {
			engine->counts.objects++;
		} else if (w->write.op == STMK_OP_FREE) {
			engine->counts.objects--;
			engine->old.frees++;
		}

		/* Both pair with a reader's acquire of the link: it finds the version whole. */
		if (w->above)	/* in the past */
			smp_store_release(&stmk_version(store, w->above)->older, w->cell);
		else	/* at the end of the list */
			smp_store_release(stmk_entry(&engine->table, lower_32_bits(w->write.ref)),
					  stmk_entry_for(w->write.ref, w->cell));
	}

	if (commit->blind)
		engine->journal.last_blind = commit->stamp;
	if (commit->live.node) {
		commit->live.node->stamp = commit->stamp;
		commit->live.node->flags |= commit->blind ? STMK_NODE_BLIND : 0;
		stmk_graph_finish(&engine->graph, commit->live.node, commit->stamp);
	}
}

/* This is the one store at which the whole commit takes effect. */
STMK_HOT void stmk_commit_advance_clock(struct stmk_commit *commit)
{
	struct stmk_engine *engine = commit->slot->engine;

	stmk_assert_locked(engine);
	engine->clock = commit->stamp;
	engine->counts.commits++;
	/* Pairs with a reader's acquire of the clock: it sees every version and mark up to it. */
	smp_store_release(&engine->header->clock, commit->stamp);
	trace_stmk_commit(commit);
}

/* Leaves enough for a later look to give the commit a node, should it need one. */
static void journal(struct stmk_commit *commit)
{
	struct stmk_slot *slot = commit->slot;
	struct stmk_engine *engine = slot->engine;
	const struct stmk_live *live = &commit->live;
	struct stmk_journal_write *write;
	struct stmk_log_entry *begin;
	struct stmk_staged *w;

	*stmk_vec_push(&engine->journal.commits) = (struct stmk_journal_commit){
		.began = live->began,
		.writes = engine->journal.writes.len,
		.node = live->node ? slot->tracked.cell : 0,
		.pid = slot->owner.pid,
		.slot = slot->id,
		.mode = live->mode,
		.blind = commit->blind,
	};
	stmk_for_each_staged(w, commit) {
		if (!w->cell)
			continue;
		write = stmk_vec_push(&engine->journal.writes);
		write->ref = w->write.ref | (w->write.op == STMK_OP_ADD ? STMK_JOURNAL_ADD : 0);
		write->below = w->placed.below;
		if (engine->graph.readers.count)
			stmk_overtake(engine, write, commit->stamp, 0);
	}
	if (!live->node) {
		begin = &slot->page->log[STMK_LOG_INDEX(live->from - STMK_LOG_STEP)];
		WRITE_ONCE(begin->ref, STMK_LOG_BEGIN | STMK_LOG_COMMITTED | live->mode);
		WRITE_ONCE(begin->stamp, commit->stamp);
	}
}

/*
 * Commits @commit->live at the end of the serial order. Gives 0, an error, or
 * STMK_NEEDS_REORDERING with every new version made and none linked.
 */
STMK_HOT int stmk_commit_try(struct stmk_commit *commit)
{
	int ret;

	stmk_assert_locked(commit->slot->engine);
	if (commit->live.mode == STMK_TX_SNAPSHOT || commit->live.mode == STMK_TX_READ_ONLY)
		return -EROFS;
	locate(commit);
	ret = validate(commit);
	if (ret < 0)
		return ret;
	commit->overtaken = ret;
	ret = place(commit);
	if (ret < 0)
		return ret;
	commit->overtaken |= ret;
	ret = prepare(commit);
	if (ret)
		return ret;
	if (commit->overtaken)
		return STMK_NEEDS_REORDERING;

	stmk_commit_link(commit);
	journal(commit);
	stmk_commit_advance_clock(commit);
	return 0;
}
