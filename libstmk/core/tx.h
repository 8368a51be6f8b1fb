/* SPDX-License-Identifier: MIT */
/* A transaction's beginning and end, and the checks before each access. */
#ifndef STMK_CORE_TX_H
#define STMK_CORE_TX_H

#include "core/state.h"

int stmk_tx_begin(struct stmk_tx *tx, uint32_t mode);
int stmk_tx_begin_snapshot(struct stmk_tx *tx, uint32_t terms);
int stmk_tx_begin_first(struct stmk_tx *tx, uint64_t age, uint64_t lease_ns, bool sure);
void stmk_tx_end(struct stmk_tx *tx, bool committed, bool kernel_knows);
void stmk_tx_drop_changes(struct stmk_tx *tx);
void stmk_tx_abort(struct stmk_tx *tx);
int stmk_tx_fail(struct stmk_tx *tx, int err);
void stmk_tx_forgive(struct stmk_tx *tx);

/* Attaches a mode's operations to the handle, or detaches them if @ops is NULL. */
static inline void stmk_tx_set_ops(struct stmk_tx *tx, const struct stmk_mode_ops *ops)
{
	WRITE_ONCE(tx->ops, ops);
	tx->quick = (struct stmk_quick){};
}

/* Returns 0 if an access may go ahead, or else the transaction's error. */
static inline int stmk_tx_check(struct stmk_tx *tx)
{
	if (unlikely(tx->doomed) && READ_ONCE(*tx->doomed))
		return stmk_tx_fail(tx, -EAGAIN);
	return likely(tx->live) ? tx->error : stmk_tx_fail(tx, -EINVAL);
}

/* How many reads its last transaction made, repeats included. */
static inline uint32_t stmk_tx_nr_reads(const struct stmk_tx *tx)
{
	return tx->by_kernel ? tx->kernel_reads : stmk_view_nr_reads(&tx->view);
}

/* Like stmk_tx_check(), for a ref from the program, which may not touch the names' buckets. */
static inline int stmk_tx_check_ref(struct stmk_tx *tx, uint64_t ref)
{
	return stmk_tx_check(tx) ?: unlikely(STMK_IS_NAME_REF(ref)) ? stmk_tx_fail(tx, -ESTALE) : 0;
}

/* Fails the transaction unless the object exists and has @at_least bytes. @size is its size. */
static inline int stmk_tx_check_size(struct stmk_tx *tx, size_t size, size_t at_least)
{
	if (likely(size && size >= at_least))
		return 0;
	return stmk_tx_fail(tx, size ? -EMSGSIZE : -ESTALE);
}

/* Refuses a call that would end the transaction from inside a body, which must return instead. */
static inline int stmk_tx_check_outside_body(struct stmk_tx *tx)
{
	return unlikely(tx->nest.depth || tx->life.of_thread) ? stmk_tx_fail(tx, -EINVAL) : 0;
}

/* Runs the hooks of the transaction that has just ended. They may use the handle, or close it. */
static inline void stmk_tx_run_hooks(struct stmk_tx *tx, bool committed)
{
	if (unlikely(tx->hooks.all.len))
		stmk_hooks_finish(tx, committed);
}

/*
 * Commits a transaction that has only read, and has made all its reads through the view. For any
 * other it does nothing, and returns false.
 */
static inline bool stmk_tx_commit_quickly(struct stmk_tx *tx)
{
	if (!(tx->quick.snapshot | tx->quick.yielding) &&
	    (!tx->quick.logged || tx->changes.all.len || tx->leased))
		return false;
	if (unlikely(tx->sleep.has_turn))
		return false;
	stmk_view_end(&tx->view);
	tx->live = false;
	tx->wrote = false;
	tx->quick = (struct stmk_quick){};
	return true;
}

#endif
