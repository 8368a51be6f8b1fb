/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* How the parts of the engine call each other. Unless it says so, a call needs the lock. */
#ifndef STMK_CORE_ENGINE_H
#define STMK_CORE_ENGINE_H

#include "region.h"

/**
 * struct stmk_live - a slot's live transaction, as its log shows it
 * @node:  what the last look knew of it; NULL if it began since
 * @began: its start stamp
 * @mode:  STMK_TX_*
 * @from:  the position of its first read that is not drained
 * @end:   and the position after its last
 */
struct stmk_live {
	struct stmk_node *node;
	u64 began;
	u32 mode;
	u32 from;
	u32 end;
};

/**
 * struct stmk_look - one closing of the gate
 * @region:     the region
 * @windows:    all that live transactions have
 * @blind_from: the start of the one that blind writes open, or STMK_NEVER
 * @floor:      the earliest stamp in any
 * @old_cut:    the region's cut before this look
 * @fence:      whether readers fence for themselves afterwards
 * @strict:     a budget ran out, so nothing is reordered across these commits
 * @reads:      how many went into the readers' table
 */
struct stmk_look {
	struct stmk_region *region;
	struct stmk_windows windows;
	u64 blind_from;
	u64 floor;
	u64 old_cut;
	bool fence;
	bool strict;
	u64 reads;
};

#define STMK_LOOK_REORDER	BIT(0)	/* snapshots must not start meanwhile */
#define STMK_LOOK_STRICT	BIT(1)	/* give up what is kept for reordering */
#define STMK_LOOK_PRUNE		BIT(2)	/* even if the graph has hardly grown */

/* A commit under way. */
struct stmk_commit {
	struct stmk_slot *slot;
	struct stmk_live live;
	struct stmk_staged *at;
	struct stmk_staged *end;
	u64 filter;	/* has the bit of every ref that it writes */
	u32 len;
	bool overtaken;
	bool blind;
	bool bounced;
	enum stmk_claim claim;
	u32 cause;	/* should it abort */
	u64 deadline;
	u64 stamp;
};

#define stmk_for_each_staged(w, commit) for (w = (commit)->at; w < (commit)->end; w++)

/* The order of a commit's writes. It is by index, in which objects made in a row come sorted. */
static inline bool stmk_ref_before(u64 ref, u64 other)
{
	return ror64(ref, 32) < ror64(other, 32);
}

/* Adds to one object stand together, and the first of them stands for all. */
static inline bool stmk_staged_leads(const struct stmk_commit *commit, const struct stmk_staged *w)
{
	return w == commit->at || w[-1].write.ref != w->write.ref;
}

/* The first write to @ref, or NULL. */
static inline struct stmk_staged *stmk_staged_find(const struct stmk_commit *commit, u64 ref)
{
	struct stmk_staged *w = commit->at;
	u32 len;

	if (!(commit->filter >> ref % 64 & 1))
		return NULL;
	for (len = commit->len; len > 4; len -= len / 2)
		if (stmk_ref_before(w[len / 2 - 1].write.ref, ref))
			w += len / 2;
	for (; len; len--, w++)
		if (w->write.ref == ref)
			return w;
	return NULL;
}

/* The owner may be changing the entry: each word is read once, and checked by the caller. */
static inline struct stmk_log_entry stmk_log_get(const struct stmk_slot *slot, u32 pos)
{
	const struct stmk_log_entry *entry = &slot->page->log[STMK_LOG_INDEX(pos)];

	return (struct stmk_log_entry){ READ_ONCE(entry->ref), READ_ONCE(entry->stamp) };
}

static inline bool stmk_log_is_read(const struct stmk_log_entry *entry)
{
	return entry->ref && !(entry->ref & STMK_LOG_BEGIN);
}

/* Whether the version that an undrained entry names has a successor. */
static inline bool stmk_read_is_stale(const struct stmk_region *region,
				      const struct stmk_log_entry *read)
{
	u32 cell = stmk_latest(&region->table, read->ref);

	/* An object leaves the table only after a look, so this one was read as freed. */
	return cell && stmk_version(&region->store, cell)->stamp != read->stamp;
}

/* The region, the caller's cgroup or the owner's quota is full: a collection may help. */
static inline bool stmk_out_of_room(int err)
{
	return err == -ENOSPC || err == -ENOMEM || err == -EDQUOT;
}

/* Whether a budget has cost the graph and the versions of anything committed after @stamp. */
static inline bool stmk_budget_cut_since(const struct stmk_region *region, u64 stamp)
{
	return region->cut > max(stamp, region->snapshot);
}

/* Lets others have the lock, in the middle of long work. */
static inline void stmk_region_relax(struct stmk_region *region)
{
	mutex_unlock(&region->lock);
	cond_resched();
	mutex_lock(&region->lock);
}

/* log.c */
bool stmk_log_head(const struct stmk_slot *slot, u32 *end);
bool stmk_log_last_begin(const struct stmk_slot *slot, u32 *pos, struct stmk_log_entry *begin);
u64 stmk_log_began(const struct stmk_region *region, u64 claimed);
int stmk_log_live(const struct stmk_slot *slot, struct stmk_live *live);
bool stmk_log_is_stale(const struct stmk_slot *slot, const struct stmk_live *live);
void stmk_log_append(struct stmk_slot *slot, u32 end, u64 ref, u64 stamp);
void stmk_log_drained(struct stmk_slot *slot, u32 pos);
void stmk_log_end(struct stmk_slot *slot);
void stmk_log_make_room(struct stmk_slot *slot);
bool stmk_log_room(struct stmk_slot *slot, u32 *end);

/* slot.c; the last two take the lock themselves */
void stmk_slot_free(struct stmk_slot *slot);
void stmk_slot_publish(struct stmk_slot *slot);
void stmk_slot_end(struct stmk_slot *slot);
int stmk_slot_reserve(struct stmk_slot *slot, struct stmk_refs *refs, bool collect);
int stmk_slot_claim(struct stmk_slot *slot, struct stmk_refs *refs);

/* look.c */
void stmk_look_begin(struct stmk_look *look, struct stmk_region *region, unsigned int flags);
void stmk_look_end(struct stmk_look *look);
void stmk_look(struct stmk_region *region);
void stmk_gate_reuse(struct stmk_region *region);

/* drain.c */
void stmk_drain_live(struct stmk_look *look);
void stmk_drain_finished(struct stmk_look *look);
int stmk_overtake(struct stmk_region *region, const struct stmk_journal_write *write, u64 stamp,
		  u32 writer);

/* window.c */
void stmk_cut_snapshots(struct stmk_look *look);
void stmk_cut_strict(struct stmk_look *look);
void stmk_find_windows(struct stmk_look *look);
bool stmk_root_recall(const struct stmk_slot *slot, struct stmk_walk *walk);
void stmk_root_walk(struct stmk_slot *slot, struct stmk_walk *walk);
void stmk_roots_inherit(struct stmk_region *region, u64 through, u64 first);

/* read.c; the second takes the lock itself */
int stmk_begin_locked(struct stmk_slot *slot, u32 mode, u64 *stamp);
int stmk_read_object(struct stmk_slot *slot, struct stmk_read_args *args);

/* stage.c; the first two take the lock themselves */
int stmk_stage_fetch(struct stmk_commit *commit, const struct stmk_commit_args *args);
int stmk_stage_large(struct stmk_commit *commit);
int stmk_stage_rest(struct stmk_commit *commit);
void stmk_stage_undo(struct stmk_commit *commit);
enum stmk_claim stmk_stage_claim(const struct stmk_commit *commit);

/* commit.c; the first takes the lock itself */
int stmk_commit_writes(struct stmk_slot *slot, struct stmk_commit_args *args);
void stmk_commit_link(struct stmk_commit *commit);
void stmk_commit_publish(struct stmk_commit *commit);

/* reorder.c */
int stmk_reorder_commit(struct stmk_commit *commit);

/* plan.c */
void stmk_plan_make(struct stmk_look *look);
bool stmk_plan_keeps(const struct stmk_region *region, u64 ref, u64 stamp, u64 above);

/* collect.c; the first takes the lock itself */
void stmk_collect_all(struct stmk_region *region, unsigned int look_flags);
void stmk_collect_consider(struct stmk_look *look);
void stmk_collect_after_commit(struct stmk_region *region, u32 nr_writes);
bool stmk_collect_over_budget(const struct stmk_region *region);
bool stmk_collect_before_reserve(const struct stmk_region *region);
void stmk_collect_trim(struct stmk_region *region, unsigned long keep);
void stmk_collect_defer(struct stmk_region *region);

/* wait.c; stmk_wait_change() takes the lock itself, and stmk_wait_set_sleep() needs none */
void stmk_event_init(struct stmk_event *event);
void stmk_event_signal(struct stmk_event *event);
int stmk_event_wait(struct stmk_slot *slot, struct stmk_event *event, u64 deadline,
		    bool interruptible);
bool stmk_spin_for_change(struct stmk_region *region, const u32 *word, u64 until);
int stmk_wait_change(struct stmk_slot *slot, const struct stmk_wait_args *args);
int stmk_wait_set_sleep(struct stmk_slot *slot, u32 how);
void stmk_wait_stop(struct stmk_slot *slot, bool notify);

/* lease.c; the first takes the lock itself */
int stmk_lease_acquire(struct stmk_slot *slot, struct stmk_priority_args *args);
void stmk_lease_release(struct stmk_slot *slot);
int stmk_lease_yield(struct stmk_commit *commit);

/* forward.c; the first takes the lock itself, and the next three may drop it */
int stmk_forward_publish(struct stmk_slot *slot, const struct stmk_publish_args *args);
int stmk_forward_read(struct stmk_slot *slot, struct stmk_read_args *args, u32 *cell);
int stmk_forward_take_turn(struct stmk_commit *commit);
int stmk_forward_settle(struct stmk_slot *slot, u64 deadline);
bool stmk_forward_is_unsettled(const struct stmk_slot *slot);
bool stmk_forward_is_doomed(const struct stmk_slot *slot);
u64 stmk_forward_culprit(const struct stmk_slot *slot);
void stmk_forward_end(struct stmk_slot *slot, u64 stamp);

/* conflict.c; the last takes the lock itself */
void stmk_conflict_note(struct stmk_slot *slot, u32 cause, u64 ref);
bool stmk_conflict_if_doomed(struct stmk_slot *slot);
void stmk_conflict_at_commit(const struct stmk_commit *commit, int err);
void stmk_conflict_gather(struct stmk_slot *slot);
struct stmk_conflict_record *stmk_conflicts_report(struct stmk_region *region);

/* who.c; the second takes the lock itself */
void stmk_who_note(struct stmk_slot *slot, u64 now);
struct stmk_who_record *stmk_who_report(struct stmk_region *region, u32 *count);

/* admin.c; these take the lock themselves */
int stmk_admin_list(struct stmk_region *region, unsigned int cmd, struct stmk_list_args *args);
int stmk_admin_scan(struct stmk_region *region, unsigned int cmd, struct stmk_scan_args *args);

/* inspect.c; these take the lock themselves */
void stmk_inspect_counts(struct stmk_region *region, struct stmk_counts *counts);
int stmk_inspect_graph(struct stmk_region *region, struct stmk_list_args *args, bool refresh);

#endif
