/* SPDX-License-Identifier: MIT */
/*
 * How a mode changes what the core does. Most modes differ only inside the engine, and need nothing
 * here. Rollback and forwarding attach a table of operations to the handle, which also sends all
 * its reads the slow way.
 */
#ifndef STMK_CORE_MODE_H
#define STMK_CORE_MODE_H

#include "core/hooks.h"
#include "core/view.h"

/**
 * struct stmk_mode_ops - what a mode does differently; all but @ended may be NULL
 * @read:           makes a read, in place of stmk_tx_fetch()
 * @took:           a read has just found a value that is not committed yet
 * @written:        stmk_write() has just replaced an object
 * @undo_hook:      a hook has been dropped, and this must run it if it is an abort hook
 * @commit:         ends the transaction, in place of the two steps of commit.h
 * @before_discard: the body has returned a value of its own, and an error here replaces that
 * @before_wait:    the transaction is about to end, and wait for a change to what it read
 * @ended:          the transaction has ended, and this must dispose of its write set
 * @has_own_stack:  the body runs on a stack of the library's, which ends at @tx->locals.floor
 */
struct stmk_mode_ops {
	int (*read)(struct stmk_tx *tx, uint64_t ref, struct stmk_object *object);
	int (*took)(struct stmk_tx *tx);
	int (*written)(struct stmk_tx *tx, uint64_t ref, const void *data, size_t size);
	void (*undo_hook)(struct stmk_tx *tx, const struct stmk_hook *hook);
	int (*commit)(struct stmk_tx *tx);
	int (*before_discard)(struct stmk_tx *tx);
	int (*before_wait)(struct stmk_tx *tx);
	void (*ended)(struct stmk_tx *tx);
	bool has_own_stack;
};

#define stmk_mode_has(tx, op) ({						\
	const struct stmk_mode_ops *ops_ = (tx)->ops;				\
										\
	unlikely(ops_) && (*ops_).op;						\
})

#endif
