// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Committing. A transaction that is not overtaken makes no cycle at the end of
 * every list, so this path does no graph work and looks at no other slot.
 */
#include "engine.h"

/* From validate() and place(): it can commit, if at all, only in the past. */
#define IN_THE_PAST	1
/* How far down a list to look for the mark of a lost update. */
#define LOST_DEPTH	16
/* Staging room that a slot keeps between commits. */
#define STAGED_KEPT	1024

/* Another that read the same version has overwritten it, so neither can come first. */
static bool is_lost_update(const struct stmk_region *region, const struct stmk_log_entry *read)
{
	const struct stmk_store *store = &region->store;
	u32 cell = stmk_latest(&region->table, read->ref), older;
	int depth;

	for (depth = 0; cell && depth < LOST_DEPTH; depth++, cell = older) {
		older = stmk_version(store, cell)->older;
		if (stmk_version_stamp(store, older) == read->stamp)
			return !(stmk_trailer(store, cell)->flags &
				 (STMK_VERSION_BLIND | STMK_VERSION_GAP));
	}
	return false;
}

/* Puts every write at the end of its list, for a start. */
static void locate(struct stmk_commit *commit)
{
	const struct stmk_region *region = commit->slot->region;
	struct stmk_staged *w;
	u32 cell;

	stmk_for_each_staged(w, commit) {
		cell = stmk_latest(&region->table, w->write.ref);
		w->old = cell ? stmk_version(&region->store, cell) : NULL;
		w->below = cell;
		w->above = 0;
	}
}

/* An object that is written too, by @w, has been found already. */
static bool is_stale(const struct stmk_region *region, const struct stmk_log_entry *read,
		     const struct stmk_staged *w)
{
	return w ? w->old && w->old->stamp != read->stamp : stmk_read_is_stale(region, read);
}

/* Reads that were drained need no check: the commit that overwrote one marked the node. */
static int validate(struct stmk_commit *commit)
{
	const struct stmk_live *live = &commit->live;
	struct stmk_region *region = commit->slot->region;
	bool overtaken = live->node && stmk_overtaken(live->node);
	struct stmk_log_entry read;
	struct stmk_staged *w;
	u32 pos;

	if (overtaken && commit->slot->error)
		return commit->slot->error;
	for (pos = live->from; pos != live->end; pos += STMK_LOG_STEP) {
		read = stmk_log_get(commit->slot, pos);
		if (!stmk_log_is_read(&read))
			continue;
		w = stmk_staged_find(commit, read.ref);
		if (w)
			w->read = true;
		if (live->began == region->clock || !is_stale(region, &read, w))
			continue;
		commit->slot->culprit = read.ref;
		if (w && is_lost_update(region, &read)) {
			commit->cause = STMK_CAUSE_LOST_UPDATE;
			return -EAGAIN;
		}
		if (live->mode != STMK_TX_REORDER)
			return -EAGAIN;
		overtaken = true;
	}
	if (!overtaken)
		return 0;
	return live->mode == STMK_TX_REORDER ? IN_THE_PAST : -EAGAIN;
}

/* A write might have gone under the free, had a budget not let the object be forgotten. */
static int refuse_forgotten(struct stmk_commit *commit, const struct stmk_write *write)
{
	struct stmk_region *region = commit->slot->region;

	if (write->op != STMK_OP_WRITE || commit->live.mode != STMK_TX_REORDER ||
	    !stmk_budget_cut_since(region, commit->live.began))
		return -ESTALE;
	commit->cause = STMK_CAUSE_BUDGET;
	region->counts.spare_aborts++;
	return -EAGAIN;
}

static int place_one(struct stmk_commit *commit, struct stmk_staged *w)
{
	struct stmk_region *region = commit->slot->region;
	const struct stmk_write *write = &w->write;
	u32 size;

	if (write->op == STMK_OP_CREATE)
		return !(write->ref & STMK_REF_INVALID) &&
		       stmk_is_reserved(&region->table, write->ref, commit->slot->id) ? 0 : -ESTALE;
	if (write->op == STMK_OP_WRITE && STMK_IS_NAME_REF(write->ref))
		return stmk_table_prepare_name(&region->table, write->ref);
	if (!w->below)
		return refuse_forgotten(commit, write);

	size = w->old->size;
	/* Nothing is placed after a free, but a write may yet go under it. */
	if (!size)
		return write->op == STMK_OP_WRITE && commit->live.mode == STMK_TX_REORDER &&
		       (w->old->stamp > commit->live.began || commit->overtaken) ?
		       IN_THE_PAST : -ESTALE;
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
		commit->slot->culprit = w->write.ref;
		if ((ret == -ESTALE || ret == -EMSGSIZE) && w->write.op != STMK_OP_CREATE)
			commit->cause = STMK_CAUSE_GONE;
		/* What is wrong now need not have been so in the state that it read. */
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
	struct stmk_region *region = commit->slot->region;
	u64 limit = stmk_store_limit(&region->store, commit->claim) - region->table.nr_used;
	int err = stmk_stage_rest(commit);

	if (err)
		return err;
	/* The commit that fills the journal empties it, and a look has room for no more. */
	if (WARN_ON_ONCE(region->journal.commits.len >= STMK_JOURNAL_FULL))
		return -EAGAIN;
	/* Cells that are free in the reserve's pages are part of the reserve. */
	if (region->heap.bytes > limit << PAGE_SHIFT)
		return -ENOSPC;
	if (stmk_vec_reserve(&region->journal.commits, 1) ||
	    stmk_vec_reserve(&region->journal.writes, commit->len) ||
	    stmk_vec_reserve(&region->collector.dirty, commit->len))
		return -ENOMEM;
	return 0;
}

/* Whether a look drained the read must make no difference: a blind write has much kept for it. */
static bool is_blind(const struct stmk_commit *commit, const struct stmk_staged *w)
{
	const struct stmk_slot *slot = commit->slot;

	if (likely(w->read) || !w->below || w->write.op == STMK_OP_ADD)
		return false;
	return !commit->live.node || !stmk_readers_have(&slot->region->graph.readers, w->write.ref,
							w->old->stamp, slot->node);
}

static void count_old(struct stmk_region *region, const struct stmk_staged *w)
{
	struct stmk_collector *collector = &region->collector;
	const struct stmk_version *old = w->above ? w->new : w->old;
	u32 bytes = stmk_version_bytes(old->size);

	if (!old->older)
		*stmk_vec_push(&collector->dirty) = lower_32_bits(w->write.ref);
	region->counts.old_versions++;
	collector->fresh++;
	collector->bytes += bytes;
	collector->fresh_bytes += bytes;
}

/* Links the versions in. They are stamped past the clock, so readers pass over them. */
STMK_HOT void stmk_commit_link(struct stmk_commit *commit)
{
	struct stmk_region *region = commit->slot->region;
	const struct stmk_store *store = &region->store;
	u64 stamp = region->clock + 1;
	u32 age = min_t(u64, stamp - commit->live.began, U32_MAX);
	struct stmk_version *version;
	struct stmk_staged *w;
	bool blind;

	commit->stamp = stamp;
	stmk_for_each_staged(w, commit) {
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
		if (w->below)
			count_old(region, w);
		if (w->write.op == STMK_OP_CREATE)
			region->counts.objects++;
		else if (w->write.op == STMK_OP_FREE)
			region->counts.objects--;

		/* Both pair with a reader's acquire of the link: it finds the version whole. */
		if (w->above)	/* in the past */
			smp_store_release(&stmk_version(store, w->above)->older, w->cell);
		else	/* at the end of the list */
			smp_store_release(stmk_entry(&region->table, lower_32_bits(w->write.ref)),
					  stmk_entry_for(w->write.ref, w->cell));
	}

	if (commit->blind)
		region->blind.last = commit->stamp;
	if (commit->live.node) {
		commit->live.node->stamp = commit->stamp;
		commit->live.node->flags |= commit->blind ? STMK_NODE_BLIND : 0;
		stmk_graph_finish(&region->graph, commit->live.node, commit->stamp);
	}
}

/* The one store at which the whole commit takes effect. */
STMK_HOT void stmk_commit_publish(struct stmk_commit *commit)
{
	struct stmk_region *region = commit->slot->region;

	region->clock = commit->stamp;
	region->counts.commits++;
	/* Pairs with a reader's acquire of the clock: it sees every version and mark up to it. */
	smp_store_release(&region->header->clock, commit->stamp);
	trace_stmk_commit(commit);
}

/* Leaves enough for a later look to give the commit a node, should it need one. */
static void journal(struct stmk_commit *commit)
{
	struct stmk_slot *slot = commit->slot;
	struct stmk_region *region = slot->region;
	const struct stmk_live *live = &commit->live;
	struct stmk_journal_write *write;
	struct stmk_log_entry *begin;
	struct stmk_staged *w;

	*stmk_vec_push(&region->journal.commits) = (struct stmk_journal_commit){
		.began = live->began,
		.writes = region->journal.writes.len,
		.node = live->node ? slot->node : 0,
		.pid = slot->pid,
		.slot = slot->id,
		.mode = live->mode,
		.blind = commit->blind,
	};
	stmk_for_each_staged(w, commit) {
		if (!w->cell)
			continue;
		write = stmk_vec_push(&region->journal.writes);
		write->ref = w->write.ref | (w->write.op == STMK_OP_ADD ? STMK_JOURNAL_ADD : 0);
		write->below = w->placed.below;
		if (region->graph.readers.count)
			stmk_overtake(region, write, commit->stamp, 0);
	}
	if (!live->node) {
		begin = &slot->page->log[STMK_LOG_INDEX(live->from - STMK_LOG_STEP)];
		WRITE_ONCE(begin->ref, STMK_LOG_BEGIN | STMK_LOG_COMMITTED | live->mode);
		WRITE_ONCE(begin->stamp, commit->stamp);
	}
}

static int commit_locked(struct stmk_commit *commit)
{
	struct stmk_region *region = commit->slot->region;
	int ret = 0;

	if (unlikely(region->lease.holder))
		ret = stmk_lease_yield(commit);
	ret = ret ?: stmk_log_live(commit->slot, &commit->live);
	/* The mode is the owner's word, which must not get it past what it has taken. */
	if (!ret && unlikely(commit->live.mode == STMK_TX_FORWARD || commit->slot->forwarder))
		ret = stmk_forward_take_turn(commit) ?: stmk_log_live(commit->slot, &commit->live);
	if (ret)
		return ret;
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
		return stmk_reorder_commit(commit);

	stmk_commit_link(commit);
	journal(commit);
	stmk_commit_publish(commit);
	return 0;
}

/* The last holder of the lock has the lines that a commit writes. Ask for them all at once. */
static void prefetch_shared(struct stmk_region *region)
{
	const struct stmk_journal *journal = &region->journal;
	const struct stmk_collector *collector = &region->collector;

	prefetchw(&region->heap.bytes);
	prefetchw(&region->counts.commits);
	prefetchw(&region->counts.old_versions);
	prefetchw(&collector->fresh);
	prefetchw(&region->header->clock);
	prefetchw(journal->commits.at + journal->commits.len);
	prefetchw(journal->writes.at + journal->writes.len);
	prefetchw(collector->dirty.at + collector->dirty.len);
}

/* Returns with the lock held. */
static STMK_HOT int attempt(struct stmk_commit *commit)
{
	int err = commit->bounced ? 0 : stmk_stage_large(commit);

	mutex_lock(&commit->slot->region->lock);
	prefetch_shared(commit->slot->region);
	err = err ?: commit_locked(commit);
	if (err)
		stmk_stage_undo(commit);
	return err;
}

/* Tries the reserve, then a collection, then one that gives up what is kept for reordering. */
static int attempt_in_full_region(struct stmk_commit *commit, int err)
{
	struct stmk_region *region = commit->slot->region;
	int step;

	commit->claim = stmk_stage_claim(commit);
	step = commit->claim == STMK_CLAIM_GROW || stmk_collect_before_reserve(region);
	for (; step < 3 && stmk_out_of_room(err); step++) {
		if (step == 2 && !region->open)
			continue;
		mutex_unlock(&region->lock);
		if (step)
			stmk_collect_all(region, step == 2 ? STMK_LOOK_STRICT : 0);
		err = attempt(commit);
	}
	/* The pages that it took on the way may be all that its cgroup or its owner had left. */
	if (err == -ENOMEM || err == -EDQUOT)
		stmk_collect_trim(region, 0);
	return err;
}

static void report_places(const struct stmk_commit *commit, struct stmk_placed __user *to)
{
	const struct stmk_staged *w;

	stmk_for_each_staged(w, commit)
		if (copy_to_user(to + w->position, &w->placed, sizeof(*to)))
			return;
}

STMK_HOT int stmk_commit_writes(struct stmk_slot *slot, struct stmk_commit_args *args)
{
	struct stmk_commit commit = {
		.slot = slot,
		.cause = STMK_CAUSE_OVERTAKEN,
		.deadline = stmk_host_deadline(args->deadline ?: STMK_NO_DEADLINE),
	};
	struct stmk_region *region = slot->region;
	int err = 0;

	if (args->nr_writes)
		err = slot->writable ? stmk_stage_fetch(&commit, args) : -EROFS;
	if (args->nr_writes && !err) {
		err = attempt(&commit);
		if (unlikely(stmk_out_of_room(err)))
			err = attempt_in_full_region(&commit, err);
	} else {
		mutex_lock(&region->lock);
		err = err ?: stmk_log_live(slot, &commit.live);
	}
	/*
	 * Unless it had its turn, a zombie's error would mean as little as its success.
	 * One that did commit must keep the lock until the journal has been seen to.
	 */
	if (unlikely(slot->forwarder) && !commit.stamp && err != -EAGAIN &&
	    err != -ERESTARTNOINTR && stmk_forward_is_unsettled(slot))
		err = stmk_forward_settle(slot, commit.deadline) ?: err;
	/* The transaction stays live, for the same call once the signal's handler has run. */
	if (unlikely(err == -ERESTARTNOINTR)) {
		stmk_collect_defer(region);
		mutex_unlock(&region->lock);
		return err;
	}
	if (unlikely(slot->forwarder) && !err) {
		/* Its dependants' new reads may need a look, which must find it over. */
		stmk_log_end(slot);
		stmk_forward_end(slot, commit.stamp);
	}
	if (trace_stmk_abort_enabled())
		stmk_conflict_gather(slot);
	if (unlikely(err))
		stmk_conflict_at_commit(&commit, err);
	stmk_slot_end(slot);
	if (commit.stamp)
		stmk_collect_after_commit(region, commit.len);
	else if (commit.len)
		stmk_collect_defer(region);
	mutex_unlock(&region->lock);

	args->stamp = commit.stamp;
	if (commit.stamp && args->placed)
		report_places(&commit, u64_to_user_ptr(args->placed));
	if (unlikely(slot->staged.room > STAGED_KEPT))
		stmk_vec_free(&slot->staged);
	return err;
}
