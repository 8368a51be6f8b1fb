/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Getting a commit's writes out of user memory, and into versions that nobody can see yet. */
#ifndef STMK_ENGINE_TRANSACTION_STAGE_H
#define STMK_ENGINE_TRANSACTION_STAGE_H

#include "log.h"

/**
 * struct stmk_staged - a write on its way into a version list
 * @write:    what the caller asked for
 * @new:      the address of @cell
 * @old:      the address of @below, or NULL
 * @position: its index in the caller's array
 * @cell:     the new version. Several adds to one object share the first one's, and have 0.
 * @below:    the version that it is to follow, or 0
 * @above:    the version that it is to go under, or 0 if it is to be the latest
 * @bounce:   where its bytes are in the slot's bounce buffer
 * @read:     the undrained part of the log shows that the object was read
 * @placed:   the result for the caller
 */
struct stmk_staged {
	struct stmk_write write;
	struct stmk_version *new;
	struct stmk_version *old;
	u32 position;
	u32 cell;
	u32 below;
	u32 above;
	u32 bounce;
	bool read;
	struct stmk_placed placed;
};

/**
 * struct stmk_commit - a commit under way
 * @slot:      where it runs
 * @live:      its transaction
 * @at:        its writes, sorted by stmk_ref_before()
 * @end:       the end of them
 * @filter:    bit (ref % 64) is set for each ref that it writes
 * @len:       how many writes it has
 * @overtaken: it can commit only in the past
 * @blind:     it overwrites an object that it did not read
 * @bounced:   all its bytes fit in the slot's bounce buffer
 * @use:       how full it may make the region
 * @borrowed:  the pages that it has taken for STMK_USE_LOAN
 * @cause:     the STMK_CAUSE_* to report if it aborts
 * @deadline:  when to stop waiting for other transactions
 * @stamp:     its stamp once it is linked, and 0 before
 */
struct stmk_commit {
	struct stmk_slot *slot;
	struct stmk_live live;
	struct stmk_staged *at;
	struct stmk_staged *end;
	u64 filter;
	u32 len;
	bool overtaken;
	bool blind;
	bool bounced;
	enum stmk_use use;
	u32 borrowed;
	u32 cause;
	u64 deadline;
	u64 stamp;
};

/* These three touch user memory, so the lock must not be held. */
int stmk_stage_fetch(struct stmk_commit *commit, const struct stmk_commit_args *args);
int stmk_stage_large(struct stmk_commit *commit);
void stmk_stage_report(const struct stmk_commit *commit, struct stmk_placed __user *to);

int stmk_stage_rest(struct stmk_commit *commit);
void stmk_stage_undo(struct stmk_commit *commit);
u64 stmk_stage_bytes(const struct stmk_commit *commit);
enum stmk_use stmk_stage_use(const struct stmk_commit *commit);

#define stmk_for_each_staged(w, commit) for (w = (commit)->at; w < (commit)->end; w++)

/* The array of writes is kept for the slot's next commit, unless it has grown large. */
static inline void stmk_stage_finish(struct stmk_slot *slot)
{
	if (unlikely(slot->staging.writes.room > 1024))
		stmk_vec_free(NULL, &slot->staging.writes);
}

/* Orders refs by their index, so that objects which were made in a row are sorted already. */
static inline bool stmk_ref_before(u64 ref, u64 other)
{
	return ror64(ref, 32) < ror64(other, 32);
}

/* Whether @w is the first write to its object. Only adds can have others after them. */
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

#endif
