// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "conflict.h"
#include "read.h"

static void begin_snapshot(struct stmk_slot *slot, u64 stamp)
{
	struct stmk_slot_page *page = slot->page;
	u32 count = READ_ONCE(page->nr_snapshots);

	WRITE_ONCE(page->trail_len, 0);
	WRITE_ONCE(page->spill, 0);
	WRITE_ONCE(page->snapshot, stamp + 1);
	if (READ_ONCE(page->snapshots[(count - 1) % STMK_SNAPSHOT_STAMPS]) == stamp)
		return;
	WRITE_ONCE(page->snapshots[count % STMK_SNAPSHOT_STAMPS], stamp);
	WRITE_ONCE(page->nr_snapshots, count + 1);
}

/* Writes to the slot what the library would write at a start. The log must have room. */
int stmk_read_begin(struct stmk_slot *slot, u32 mode, u64 *stamp)
{
	u32 end;

	if (stmk_log_head(slot, &end) || READ_ONCE(slot->page->snapshot))
		return -EBUSY;
	/* A snapshot that reads by ioctl gets copies, and so leaves no trail. */
	WRITE_ONCE(slot->page->terms, (mode & STMK_TERMS) | STMK_TRAIL_FENCED);
	mode &= ~STMK_TERMS;
	if (mode == STMK_TX_HEIR) {
		slot->engine->counts.rollbacks += slot->writable;
		mode = STMK_TX_ROLLBACK;
	}
	*stamp = slot->engine->clock;
	if (mode == STMK_TX_SNAPSHOT || !slot->writable) {
		begin_snapshot(slot, *stamp);
		return 0;
	}
	WRITE_ONCE(slot->page->watch, stmk_mode_reads_past(mode) ? *stamp + 1 : 0);
	stmk_log_append(slot, end, STMK_LOG_BEGIN | mode, *stamp);
	return 0;
}

/* The cell of the version of @ref that a snapshot at @stamp reads, or 0. */
u32 stmk_read_snapshot(const struct stmk_engine *engine, u64 ref, u64 stamp)
{
	u32 cell = stmk_latest(&engine->table, ref);

	stmk_assert_locked(engine);
	while (stmk_version_stamp(&engine->store, cell) > stamp)
		cell = stmk_version(&engine->store, cell)->older;
	return cell;
}

/* Whether the log shows an overtaking that the transaction's node does not. That needs a look. */
bool stmk_read_is_behind(const struct stmk_slot *slot, const struct stmk_live *live)
{
	/* If it was overtaken before the last look, no read since can lower its horizon. */
	if (live->node && live->node->first <= slot->engine->journal.looked)
		return false;
	return stmk_log_is_stale(slot, live);
}

/*
 * For an overtaken transaction that does not read in the past. Gives 0 if the latest
 * version of @ref, at @cell, is old enough to be consistent with its earlier reads.
 */
int stmk_read_check_horizon(struct stmk_slot *slot, u64 ref, u32 cell)
{
	stmk_assert_locked(slot->engine);
	/* A missing object may have been freed after the horizon, and forgotten since. */
	if (stmk_version_stamp(&slot->engine->store, cell) < slot->tracked.node->horizon &&
	    (cell || STMK_IS_NAME_REF(ref)))
		return 0;
	stmk_conflict_count(slot, STMK_CAUSE_READ, ref);
	return -EAGAIN;
}

/*
 * Copies a version to the caller in pieces, with the lock dropped for each. The logged
 * read keeps the version, unless it is a revoked snapshot's or the owner tampers with its
 * slot. So unless the kernel itself has it @held, it is looked up again whenever anything
 * may have been freed.
 */
int stmk_read_copy_out(struct stmk_slot *slot, const struct stmk_read_args *args, u32 cell,
		       bool held)
{
	struct stmk_engine *engine = slot->engine;
	const struct stmk_store *store = &engine->store;
	u32 size = min(args->size, args->capacity), done, n;
	void *bounce = slot->staging.bounce;
	u64 gate;
	int err;

	stmk_assert_locked(engine);
	for (done = 0; done < size; done += n) {
		n = min_t(u32, size - done, STMK_BOUNCE_BYTES);
		stmk_store_read(store, stmk_version_data(cell) + done, bounce, n);
		gate = engine->gate.value;
		stmk_engine_unlock(engine);
		err = copy_to_user(u64_to_user_ptr(args->data) + done, bounce, n);
		cond_resched();
		stmk_engine_lock(engine);
		if (err)
			return -EFAULT;
		if (held || gate == engine->gate.value || done + n == size)
			continue;
		cell = stmk_latest(&engine->table, args->ref);
		while (cell && stmk_version(store, cell)->stamp != args->stamp)
			cell = stmk_version(store, cell)->older;
		if (!cell)
			return READ_ONCE(slot->page->terms) & STMK_YIELDS ? -EAGAIN : -EINVAL;
	}
	return 0;
}
