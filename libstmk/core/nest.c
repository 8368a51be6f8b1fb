// SPDX-License-Identifier: MIT
/* Bodies within a transaction. */
#include "core/caller.h"

struct frame {
	struct stmk_tx *tx;
	struct stmk_mark outer;
	struct stmk_savepoint point;
	size_t nr_hooks;
	bool keep;
};

/* These errors concern the whole transaction, so undoing one body does not clear them. */
static bool outlasts_body(int err)
{
	return err == -EAGAIN || err == -ETIMEDOUT || err == -ECANCELED || err == -EINTR ||
	       err == -EBADF;
}

/* Also runs when an exception or the thread's exit unwinds the body. */
static void leave(struct frame **running)
{
	struct frame *frame = *running;
	struct stmk_tx *tx = frame->tx;

	if (frame->keep) {
		stmk_changes_keep(&tx->changes, &tx->arena, &frame->point);
	} else {
		stmk_changes_undo(&tx->changes, &tx->arena, &frame->point);
		if (!outlasts_body(tx->error))
			stmk_tx_forgive(tx);
		stmk_hooks_undo(tx, frame->nr_hooks);
	}
}

/* This is separate from leave() so that it runs even if an abort hook throws an exception. */
static void pop(struct frame *frame)
{
	struct stmk_tx *tx = frame->tx;

	if (!frame->keep)
		tx->hooks.all.len = caa_min(tx->hooks.all.len, frame->nr_hooks);
	tx->nest.depth--;
	tx->nest.mark = frame->outer;
}

static STMK_CALLS_BODY int run_frame(struct stmk_tx *tx, stmk_body *body, void *arg)
{
	struct frame frame __attribute__((cleanup(pop))) = {
		.tx = tx,
		.outer = tx->nest.mark,
		.nr_hooks = tx->hooks.all.len,
	};
	struct frame *running __attribute__((cleanup(leave))) = &frame;
	int ret;

	stmk_changes_enter(&tx->changes, &frame.point);
	if (!tx->nest.depth)
		stmk_caller_enrol(tx);
	stmk_mark_frame(tx, body);
	tx->nest.depth++;
	ret = body(tx, arg);
	ret = tx->error ?: ret;
	running->keep = !ret;
	return ret;
}

/* If the body retries, the transaction sleeps no longer than @deadline. */
int stmk_nested_until(struct stmk_tx *tx, stmk_body *body, void *arg, uint64_t deadline)
{
	int ret = stmk_tx_check(tx);

	if (ret)
		return ret;
	if (!body || tx->nest.depth >= STMK_DEPTH_MAX)
		return stmk_tx_fail(tx, body ? -ELOOP : -EINVAL);
	ret = run_frame(tx, body, arg);
	if (tx->retry && deadline < tx->nest.wait_deadline)
		tx->nest.wait_deadline = deadline;
	return ret;
}

int stmk_nested(struct stmk_tx *tx, stmk_body *body, void *arg)
{
	return stmk_nested_until(tx, body, arg, STMK_NO_DEADLINE);
}

static void leave_alternative(struct stmk_tx **tx)
{
	(*tx)->nest.alternatives--;
}

static int run_first(struct stmk_tx *tx, stmk_body *first, void *arg)
{
	struct stmk_tx *counted __attribute__((cleanup(leave_alternative))) = tx;

	counted->nest.alternatives++;
	return stmk_nested(tx, first, arg);
}

int stmk_or_else(struct stmk_tx *tx, stmk_body *first, stmk_body *second, void *arg)
{
	int ret = stmk_tx_check(tx) ?: second ? 0 : stmk_tx_fail(tx, -EINVAL);

	if (ret)
		return ret;
	ret = run_first(tx, first, arg);
	if (!tx->retry)
		return ret;
	stmk_tx_forgive(tx);
	return stmk_nested(tx, second, arg);
}
