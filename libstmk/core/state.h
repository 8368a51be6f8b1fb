/* SPDX-License-Identifier: MIT */
/*
 * A handle. Each part of the library defines its own share of the structure in its own header.
 * This is the one place where the core names the modes, and it calls none of them.
 */
#ifndef STMK_CORE_STATE_H
#define STMK_CORE_STATE_H

#include "core/changes.h"
#include "core/commit.h"
#include "core/handles.h"
#include "core/hooks.h"
#include "core/mode.h"
#include "core/nest.h"
#include "core/plain.h"
#include "core/sleep.h"
#include "core/supply.h"
#include "core/view.h"
#include "modes/auto/tries.h"
#include "modes/forward/forward.h"
#include "modes/rollback/locals.h"
#include "util/arena.h"

/*
 * A read may take the fast path if its ref's index, less the names' buckets, is below one of
 * these counts. There is one each for snapshots, transactions that log their reads, and snapshots
 * that yield, so a single comparison checks both the ref and the kind of transaction. All are 0
 * whenever a read has anything else to do or to check.
 */
struct stmk_quick {
	uint64_t snapshot;
	uint64_t logged;
	uint64_t yielding;
};

/**
 * struct stmk_tx - a handle, which runs one transaction at a time
 * @quick:        which reads may take the fast path
 * @view:         how it reads the mapped store, unless @by_kernel
 * @changes:      the write set
 * @arena:        the memory for private copies
 * @error:        the error of the first access that failed
 * @live:         a transaction is running
 * @by_kernel:    the transaction reads and ends by ioctl
 * @may_write:    its mode and its region allow writes
 * @retry:        @error comes from stmk_retry(), and not from a conflict
 * @guessed:      it is a snapshot only because STMK_AUTO expects no write
 * @revoked:      a read has found that the kernel revoked it
 * @yields:       it is a snapshot that the kernel may revoke
 * @leased:       it has priority, which only an ioctl gives up
 * @wrote:        it had a write set when it ended
 * @mode:         STMK_TX_*
 * @kernel_reads: how many reads it has made by ioctl
 * @ops:          what its mode does differently, or NULL
 * @doomed:       a word that the engine sets once it cannot commit, or NULL if there is none
 * @began:        its start stamp
 * @deadline:     when any sleep must end
 * @region:       NULL once the region has been closed, or in a child of fork()
 * @slot:         the engine's side of the handle
 * @recorder:     NULL unless STMK_RECORD is set
 * @nest:         see nest.h
 * @hooks:        see hooks.h
 * @request:      see commit.h
 * @copies:       see plain.h
 * @sleep:        see sleep.h
 * @life:         see handles.h
 * @locals:       see modes/rollback/locals.h
 * @rollback:     private to modes/rollback/rollback.c; NULL until a body first needs it
 * @forward:      see modes/forward/forward.h
 * @policy:       see modes/auto/tries.h
 * @supply:       see supply.h
 *
 * The fields from @error to @deadline describe the live transaction, or else the last one.
 */
struct stmk_tx {
	struct stmk_quick quick;
	struct stmk_view view;
	struct stmk_changes changes;
	struct stmk_arena arena;

	int error;
	bool live;
	bool by_kernel;
	bool may_write;
	bool retry;
	bool guessed;
	bool revoked;
	bool yields;
	bool leased;
	bool wrote;
	uint32_t mode;
	uint32_t kernel_reads;
	const struct stmk_mode_ops *ops;
	const __u32 *doomed;
	uint64_t began;
	uint64_t deadline;

	struct stmk_region *region;
	struct stmk_mapped_slot slot;
	struct recorder *recorder;

	struct stmk_nest nest;
	struct stmk_hooks hooks;
	struct stmk_request request;
	struct stmk_copies copies;
	struct stmk_sleeps sleep;
	struct stmk_life life;
	struct stmk_locals locals;
	struct stmk_rollback *rollback;
	struct stmk_forward forward;
	struct stmk_policy policy;
	struct stmk_supply supply;
};

static inline int stmk_tx_call(struct stmk_tx *tx, unsigned int cmd, void *arg)
{
	return stmk_region_call(tx->region, &tx->slot, cmd, arg);
}

/*
 * Whether a call is still using the handle. A fiber may release it on a different thread from the
 * one that uses it next, so the count needs ordering.
 */
static inline bool stmk_tx_is_held(const struct stmk_tx *tx)
{
	/* Pairs with the release in stmk_tx_release(). */
	return smp_load_acquire(&tx->life.holds);
}

#endif
