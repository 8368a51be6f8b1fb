// SPDX-License-Identifier: MIT
/* The retry loop. */
#include "clock.h"
#include "registry.h"
#include "tx.h"

/* Also runs when an exception or the thread's exit unwinds the body. */
static void leave_body(struct stmk_tx **unwinding)
{
	struct stmk_tx *tx = *unwinding;

	stmk_thread.current = NULL;
	if (likely(!tx))
		return;
	tx->depth = 0;
	stmk_tx_abort(tx);
	stmk_tx_run_hooks(tx, false);
}

static int run_body(struct stmk_tx *tx, stmk_body *body, void *arg)
{
	struct stmk_tx *unwinding __attribute__((cleanup(leave_body))) = tx;
	int ret;

	stmk_thread.current = tx;
	tx->depth = 1;
	ret = body(tx, arg);
	tx->depth = 0;
	unwinding = NULL;
	return ret;
}

/* Returns whether to run the body again. If not, *@ret is the caller's result. */
static bool conclude(struct stmk_tx *tx, struct stmk_tries *tries, int *ret)
{
	bool lost;

	if (unlikely(tx->retry)) {
		stmk_policy_ended(tx, tries, false);
		*ret = stmk_tx_wait(tx, tx->deadline);
		return !*ret;
	}
	if (likely(!*ret) || tx->error) {
		*ret = stmk_tx_commit(tx);
		lost = *ret == -EAGAIN;
	} else {
		stmk_tx_abort(tx);
		lost = false;
	}
	stmk_policy_ended(tx, tries, lost);
	stmk_tx_run_hooks(tx, !*ret);
	return lost;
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
		ret = stmk_policy_begin(tx, mode, &tries);
		if (unlikely(ret))
			return ret;
		ret = run_body(tx, body, arg);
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
