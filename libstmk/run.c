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

/* Also runs when an exception or the thread's exit unwinds the body. */
static void leave_body(struct stmk_tx **unwinding)
{
	struct stmk_tx *tx = *unwinding;

	stmk_thread.current = NULL;
	if (likely(!tx))
		return;
	tx->depth = 0;
	if (tx->live)
		stmk_tx_abort(tx);
	forget_locals(tx);
	stmk_tx_run_hooks(tx, false);
}

static int run_body(struct stmk_tx *tx, stmk_body *body, void *arg, struct stmk_tries *tries)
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
	if (unlikely(!tx->live))	/* it could be rolled back, and so made its own commit */
		err = tx->error;
	else
		err = likely(!*ret) || tx->error ? stmk_tx_commit(tx) : discard(tx);
	*ret = err ?: *ret;
	stmk_policy_ended(tx, tries, err == -EAGAIN);
	finish_locals(tx, err == -EAGAIN);
	stmk_tx_run_hooks(tx, !*ret);
	return err == -EAGAIN;
}

int stmk_run_until(struct stmk_region *region, unsigned int mode, stmk_body *body, void *arg,
		   uint64_t deadline_ns)
{
	struct stmk_tx *tx = stmk_thread.current;
	struct stmk_tries tries = {};
	int ret;

	if (unlikely(!region || !body || !stmk_mode_is_valid(mode)))
		return -EINVAL;
	/* A body that was running at a fork is the parent's. */
	if (unlikely(tx) && tx->region) {
		if (tx->region->info.id != region->info.id)
			return -EXDEV;
		return stmk_nested_until(tx, body, arg, deadline_ns);
	}
	ret = stmk_thread_select(region);
	if (unlikely(ret))
		return ret;
	tx = stmk_thread.handle;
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

int stmk_run(struct stmk_region *region, unsigned int mode, stmk_body *body, void *arg)
{
	return stmk_run_until(region, mode, body, arg, STMK_NO_DEADLINE);
}
