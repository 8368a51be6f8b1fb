// SPDX-License-Identifier: MIT
/* The retry loop. */
#include "clock.h"
#include "registry.h"
#include "tx.h"

static void forget_locals(struct stmk_tx *tx)
{
	tx->locals.floor = NULL;
	stmk_array_clear(&tx->locals.all);
	stmk_array_clear(&tx->locals.initial);
}

static void abandon(struct stmk_tx *tx)
{
	tx->depth = 0;
	if (tx->live)
		stmk_tx_abort(tx);
	forget_locals(tx);
	stmk_tx_run_hooks(tx, false);
}

/* Also runs when an exception or the thread's exit unwinds the body. */
static inline void leave_body(struct stmk_tx **unwinding)
{
	stmk_thread.current = NULL;
	if (unlikely(*unwinding))
		abandon(*unwinding);
}

static inline int run_body(struct stmk_tx *tx, stmk_body *body, void *arg, struct stmk_tries *tries)
{
	struct stmk_tx *unwinding __attribute__((cleanup(leave_body))) = tx;
	int ret;

	stmk_thread.current = tx;
	tx->depth = 1;
	if (unlikely(tx->mode == STMK_TX_ROLLBACK))
		ret = stmk_rollback_run(tx, body, arg, tries);
	else if (unlikely(tx->mode == STMK_TX_FORWARD))
		ret = stmk_zombie_run(tx, body, arg);
	else
		ret = body(tx, arg);
	tx->depth = 0;
	unwinding = NULL;
	return ret;
}

static void finish_locals(struct stmk_tx *tx, bool again)
{
	if (likely(!tx->locals.floor))
		return;
	if (again)
		stmk_locals_undo(&tx->locals, 0);
	forget_locals(tx);
}

/* A zombie's value means nothing, so that of a body that forwards waits for its sources. */
static int discard(struct stmk_tx *tx)
{
	int err = unlikely(tx->mode == STMK_TX_FORWARD) ? stmk_tx_settle(tx) : 0;

	stmk_tx_abort(tx);
	return err;
}

/* Ends the transaction of a body that gave @value. Gives the transaction's own error. */
static inline int finish(struct stmk_tx *tx, int value)
{
	if (unlikely(!tx->live))	/* it could be rolled back, and so made its own commit */
		return tx->error;
	return likely(!value) || tx->error ? stmk_tx_commit(tx) : discard(tx);
}

/* Returns whether to run the body again. If not, *@ret is the caller's result. */
static bool conclude(struct stmk_tx *tx, struct stmk_tries *tries, int *ret)
{
	int err;

	if (unlikely(tx->retry)) {
		stmk_policy_ended(tx, tries, false);
		finish_locals(tx, true);
		*ret = stmk_tx_wait(tx, tx->deadline);
		return !*ret;
	}
	err = likely(!*ret) && stmk_tx_commit_quickly(tx) ? 0 : finish(tx, *ret);
	*ret = err ?: *ret;
	stmk_policy_ended(tx, tries, err == -EAGAIN);
	finish_locals(tx, err == -EAGAIN);
	stmk_tx_run_hooks(tx, !*ret);
	return err == -EAGAIN;
}

static STMK_HOT __attribute__((noinline)) int run_loop(struct stmk_tx *tx, unsigned int mode,
						       stmk_body *body, void *arg,
						       uint64_t deadline_ns)
{
	struct stmk_tries tries = {};
	int ret;

	STMK_TX_HOLD(tx);

	for (;;) {
		tx->deadline = deadline_ns;
		ret = stmk_policy_begin(tx, mode, body, &tries);
		if (unlikely(ret))
			return ret;
		if (unlikely(STMK_MODE(mode) == STMK_ROLLBACK || mode & STMK_MAY_ROLLBACK))
			tx->locals.floor = __builtin_frame_address(0);
		ret = run_body(tx, body, arg, &tries);
		if (likely(!conclude(tx, &tries, &ret)))
			return ret;
		if (!tx->region)
			return -EBADF;
		if (deadline_ns != STMK_NO_DEADLINE && stmk_now() >= deadline_ns)
			return -ETIMEDOUT;
	}
}

/* A snapshot neither loses nor waits, and so needs no loop and no policy. */
static STMK_HOT __attribute__((noinline)) int run_snapshot(struct stmk_tx *tx, stmk_body *body,
							   void *arg, uint64_t deadline_ns)
{
	int ret;

	STMK_TX_HOLD(tx);

	tx->deadline = deadline_ns;
	ret = stmk_tx_begin_snapshot(tx);
	if (unlikely(ret))
		return ret;
	ret = run_body(tx, body, arg, NULL);
	if (unlikely(ret || !stmk_tx_commit_quickly(tx)))
		ret = finish(tx, ret) ?: ret;
	stmk_tx_run_hooks(tx, !ret);
	return ret;
}

static inline int run_on(struct stmk_tx *tx, unsigned int mode, stmk_body *body, void *arg,
			 uint64_t deadline_ns)
{
	return mode == STMK_SNAPSHOT ? run_snapshot(tx, body, arg, deadline_ns) :
				       run_loop(tx, mode, body, arg, deadline_ns);
}

/* Inside a body, or on another region than the thread's last. */
static __attribute__((noinline)) int run_elsewhere(struct stmk_region *region, unsigned int mode,
						   stmk_body *body, void *arg, uint64_t deadline_ns)
{
	struct stmk_tx *tx = stmk_thread.current;

	/* A body that was running at a fork is the parent's. */
	if (tx && tx->region) {
		if (tx->region->info.id != region->info.id)
			return -EXDEV;
		return stmk_nested_until(tx, body, arg, deadline_ns);
	}
	return stmk_thread_select(region) ?:
	       run_on(stmk_thread.handle, mode, body, arg, deadline_ns);
}

STMK_HOT int stmk_run_until(struct stmk_region *region, unsigned int mode, stmk_body *body,
			    void *arg, uint64_t deadline_ns)
{
	if (unlikely(!region || !body || !stmk_mode_is_valid(mode)))
		return -EINVAL;
	if (unlikely(stmk_thread.current || stmk_thread.serial != region->serial))
		return run_elsewhere(region, mode, body, arg, deadline_ns);
	return run_on(stmk_thread.handle, mode, body, arg, deadline_ns);
}

STMK_HOT int stmk_run(struct stmk_region *region, unsigned int mode, stmk_body *body, void *arg)
{
	return stmk_run_until(region, mode, body, arg, STMK_NO_DEADLINE);
}
