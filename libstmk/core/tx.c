// SPDX-License-Identifier: MIT
/* One transaction's beginning and end. No hook runs from here. */
#include "core/tx.h"
#include "record/record.h"

static inline void allow_quick_reads(struct stmk_tx *tx, bool recorded)
{
	bool slow = tx->by_kernel || recorded || tx->ops;
	uint64_t count = slow ? 0 : tx->view.nr_refs - STMK_NAME_BUCKETS;

	if (tx->mode != STMK_TX_SNAPSHOT)
		tx->quick.logged = count;
	else if (tx->yields)
		tx->quick.yielding = count;
	else
		tx->quick.snapshot = count;
}

int stmk_tx_fail(struct stmk_tx *tx, int err)
{
	if (err == -EROFS && tx->guessed)
		err = -EAGAIN;
	if (!tx->error || (!tx->live && tx->region))
		tx->error = err;
	tx->quick = (struct stmk_quick){};
	return tx->error;
}

int stmk_error(const struct stmk_tx *tx)
{
	return tx->error;
}

/* Clears the transaction's error. Call it once the body that failed has been undone. */
void stmk_tx_forgive(struct stmk_tx *tx)
{
	tx->error = 0;
	tx->retry = false;
	allow_quick_reads(tx, tx->recorder);
}

static int prepare(struct stmk_tx *tx)
{
	stmk_record_beginning(tx->recorder);
	return unlikely(tx->sleep.polling) ? stmk_tx_stop_polling(tx) : 0;
}

static inline void reset(struct stmk_tx *tx, uint32_t mode, uint32_t terms, uint64_t stamp,
			 bool by_kernel)
{
	tx->error = 0;
	tx->live = true;
	tx->by_kernel = by_kernel;
	tx->retry = false;
	tx->may_write = mode != STMK_TX_SNAPSHOT && mode != STMK_TX_READ_ONLY;
	tx->yields = mode == STMK_TX_SNAPSHOT && terms;
	tx->revoked = false;
	tx->guessed = false;
	tx->kernel_reads = 0;
	tx->mode = mode;
	tx->began = stamp;
	tx->nest.wait_deadline = STMK_NO_DEADLINE;
	tx->supply.taken = 0;
	tx->sleep.reads_merged = false;
	tx->sleep.turns.len = 0;
}

static inline void begun(struct stmk_tx *tx, uint32_t mode, uint32_t terms, uint64_t stamp,
			 bool by_kernel)
{
	reset(tx, mode, terms, stamp, by_kernel);
	allow_quick_reads(tx, tx->recorder);
	stmk_record_begun(tx->recorder, mode, stamp);
}

static int begin_by_kernel(struct stmk_tx *tx, uint32_t mode, uint32_t terms)
{
	struct stmk_begin_args args = { .slot = tx->slot.id, .mode = mode | terms };
	int err = stmk_tx_call(tx, STMK_IOC_BEGIN, &args);

	/* An older module knows no terms, and revokes nothing. */
	if (err == -EINVAL && terms)
		return begin_by_kernel(tx, mode, 0);
	if (!err)
		begun(tx, mode == STMK_TX_HEIR ? STMK_TX_ROLLBACK : mode, terms, args.stamp, true);
	return err;
}

static int begin_snapshot(struct stmk_tx *tx, uint32_t terms)
{
	int err = stmk_view_begin_snapshot(&tx->view, terms);

	if (unlikely(err))
		return err;
	begun(tx, STMK_TX_SNAPSHOT, terms, tx->view.stamp, false);
	return 0;
}

/* @mode may include terms, as for STMK_IOC_BEGIN. */
STMK_HOT int stmk_tx_begin(struct stmk_tx *tx, uint32_t mode)
{
	uint32_t terms = mode & STMK_TERMS;
	int err = prepare(tx);

	if (unlikely(err))
		return err;
	mode = likely(tx->region->writable) ? mode & ~STMK_TERMS : STMK_TX_SNAPSHOT;
	if (unlikely(!stmk_view_works(&tx->view)))
		return begin_by_kernel(tx, mode, terms);
	if (unlikely(mode == STMK_TX_SNAPSHOT))
		return begin_snapshot(tx, terms);
	err = stmk_view_begin_logged(&tx->view, mode, terms);
	if (unlikely(err))
		return err;
	begun(tx, mode, 0, tx->view.stamp, false);
	return 0;
}

/*
 * Like stmk_tx_begin(), for a snapshot. That is so cheap that the other modes' tests would be a
 * measurable part of its cost.
 */
STMK_HOT int stmk_tx_begin_snapshot(struct stmk_tx *tx, uint32_t terms)
{
	int err;

	if (unlikely(tx->recorder || tx->sleep.polling || !stmk_view_works(&tx->view)))
		return stmk_tx_begin(tx, STMK_TX_SNAPSHOT | terms);
	err = stmk_view_begin_snapshot(&tx->view, terms);
	if (unlikely(err))
		return err;
	reset(tx, STMK_TX_SNAPSHOT, terms, tx->view.stamp, false);
	allow_quick_reads(tx, false);
	return 0;
}

/*
 * Waits for priority, and begins a transaction that has it. A rival's commit can miss a read that
 * the view makes at the same moment, and so overtake the transaction after all. If @sure is set,
 * every read is an ioctl, which no commit can miss.
 */
int stmk_tx_begin_first(struct stmk_tx *tx, uint64_t age, uint64_t lease_ns, bool sure)
{
	struct stmk_priority_args args = {
		.slot = tx->slot.id,
		.age = age,
		.lease_ns = lease_ns,
		.deadline = tx->deadline,
	};
	int err = prepare(tx);

	if (err)
		return err;
	do {
		err = stmk_tx_call(tx, STMK_IOC_PRIORITY, &args);
	} while (stmk_tx_sleeps_on(tx, err));
	if (err)
		return err;
	sure |= !stmk_view_works(&tx->view);
	if (!sure)
		stmk_view_join(&tx->view, STMK_TX_RESTART, args.stamp);
	begun(tx, STMK_TX_RESTART, 0, args.stamp, sure);
	tx->leased = true;
	return 0;
}

void stmk_tx_drop_changes(struct stmk_tx *tx)
{
	stmk_changes_clear(&tx->changes);
	stmk_arena_clear(&tx->arena);
	if (unlikely(tx->copies.all.len))
		stmk_plain_forget(&tx->copies);
}

/* Ends the live transaction. @kernel_knows says that an ioctl has already ended it there. */
STMK_HOT void stmk_tx_end(struct stmk_tx *tx, bool committed, bool kernel_knows)
{
	struct stmk_abort_args args = { .slot = tx->slot.id };

	if (likely(tx->region)) {
		stmk_record_release(tx->recorder);
		if (likely(!tx->by_kernel && !tx->leased))
			stmk_view_end(&tx->view);
		if (!kernel_knows && unlikely(tx->by_kernel || tx->leased || tx->sleep.has_turn))
			stmk_tx_call(tx, STMK_IOC_ABORT, &args);
		stmk_record_ended(tx->recorder, committed);
	}
	tx->live = false;
	tx->leased = false;
	tx->sleep.has_turn = false;
	tx->wrote = tx->changes.all.len;
	tx->quick = (struct stmk_quick){};
	if (unlikely(tx->ops))
		tx->ops->ended(tx);
	else if (tx->wrote || unlikely(tx->by_kernel))
		stmk_tx_drop_changes(tx);
}

void stmk_tx_abort(struct stmk_tx *tx)
{
	stmk_tx_end(tx, false, false);
}
