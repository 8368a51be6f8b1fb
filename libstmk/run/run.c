// SPDX-License-Identifier: MIT
/* The retry loop. */
#include "core/caller.h"
#include "modes/auto/policy.h"
#include "modes/modes.h"
#include "run/lifetime.h"
#include "run/registry.h"
#include "run/wait.h"
#include "util/clock.h"

static void forget_locals(struct stmk_tx *tx)
{
	tx->locals.floor = NULL;
	stmk_array_clear(&tx->locals.all);
	stmk_array_clear(&tx->locals.initial);
}

/* A fiber may next use the same frame on another handle, so the mark must not stay. */
static inline void unmark(struct stmk_tx *tx)
{
	tx->nest.depth = 0;
	WRITE_ONCE(tx->nest.mark.frame, 0);
}

static void abandon(struct stmk_tx *tx)
{
	unmark(tx);
	if (tx->live)
		stmk_tx_abort(tx);
	forget_locals(tx);
	stmk_tx_run_hooks(tx, false);
}

/* Also runs when an exception or the thread's exit unwinds the body. */
static inline void leave_body(struct stmk_tx **unwinding)
{
	if (unlikely(*unwinding))
		abandon(*unwinding);
}

/* @tries is NULL for a snapshot, whose mode then needs no test. */
static __always_inline int run_body(struct stmk_tx *tx, stmk_body *body, void *arg,
				    struct stmk_tries *tries)
{
	struct stmk_tx *unwinding __attribute__((cleanup(leave_body))) = tx;
	int ret;

	stmk_mark_frame(tx, body);
	tx->nest.depth = 1;
	if (tries && unlikely(stmk_modes[tx->mode].run))
		ret = stmk_modes[tx->mode].run(tx, body, arg, tries);
	else
		ret = body(tx, arg);
	unmark(tx);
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

/*
 * Aborts the transaction of a body that returned a value of its own. If the body read forwarded
 * values, that value may be false, so its mode can first wait and replace it with an error.
 */
static int discard(struct stmk_tx *tx)
{
	int err = stmk_mode_has(tx, before_discard) ? tx->ops->before_discard(tx) : 0;

	stmk_tx_abort(tx);
	return err;
}

/* Ends the transaction of a body that gave @value. Gives the transaction's own error. */
static inline int finish(struct stmk_tx *tx, int value)
{
	/* A body that can be rolled back has already tried to commit, on its own stack. */
	if (unlikely(!tx->live))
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
	if (likely(!*ret) && stmk_tx_commit_quickly(tx)) {
		stmk_policy_ended(tx, tries, false);
		finish_locals(tx, false);
		return false;
	}
	err = finish(tx, *ret);
	*ret = err ?: *ret;
	stmk_policy_ended(tx, tries, err == -EAGAIN);
	finish_locals(tx, err == -EAGAIN);
	return err == -EAGAIN;
}

/* The hold ends first, so that a hook's own stmk_run() can use the same handle. */
static __attribute__((noinline)) void release_and_run_hooks(struct stmk_tx *tx, bool committed)
{
	struct stmk_hooks hooks = stmk_hooks_take(tx);

	stmk_tx_release(&tx);
	stmk_hooks_run(hooks, committed);
}

/* Runs the last attempt's hooks, if there are any. In that case it also releases *@held. */
static __always_inline int leave(struct stmk_tx **held, int ret)
{
	struct stmk_tx *tx = *held;

	if (unlikely(tx->hooks.all.len) && !tx->live) {
		*held = NULL;
		release_and_run_hooks(tx, !ret);
	}
	return ret;
}

static STMK_HOT STMK_CALLS_BODY int run_loop(struct stmk_tx *tx, unsigned int mode, stmk_body *body,
					     void *arg, uint64_t deadline_ns)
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
			tx->locals.floor = (void *)STMK_THIS_FRAME;
		ret = run_body(tx, body, arg, &tries);
		if (likely(!conclude(tx, &tries, &ret)))
			return leave(&held_, ret);
		stmk_tx_run_hooks(tx, false);
		if (!tx->region)
			return -EBADF;
		/* A hook has begun a transaction on the caller's own handle, and left it open. */
		if (tx->live)
			return -EBUSY;
		if (deadline_ns != STMK_NO_DEADLINE && stmk_now() >= deadline_ns) {
			stmk_tx_pass_turn(tx);
			return -ETIMEDOUT;
		}
	}
}

/* A snapshot neither loses nor waits, and so needs no loop and no policy. */
static STMK_HOT STMK_CALLS_BODY int run_snapshot(struct stmk_tx *tx, stmk_body *body, void *arg,
						 uint64_t deadline_ns)
{
	int ret;

	STMK_TX_HOLD(tx);

	tx->deadline = deadline_ns;
	ret = stmk_tx_begin_snapshot(tx, 0);
	if (unlikely(ret))
		return ret;
	ret = run_body(tx, body, arg, NULL);
	if (unlikely(ret || !stmk_tx_commit_quickly(tx)))
		ret = finish(tx, ret) ?: ret;
	return leave(&held_, ret);
}

static inline int run_on(struct stmk_tx *tx, unsigned int mode, stmk_body *body, void *arg,
			 uint64_t deadline_ns)
{
	return mode == STMK_SNAPSHOT ? run_snapshot(tx, body, arg, deadline_ns) :
				       run_loop(tx, mode, body, arg, deadline_ns);
}

/*
 * Runs on another handle, because the thread's own is in use by a call that is suspended or is
 * running a hook.
 */
static int run_on_spare(struct stmk_region *region, unsigned int mode, stmk_body *body, void *arg,
			uint64_t deadline_ns)
{
	struct stmk_tx *held __attribute__((cleanup(stmk_tx_release))) = NULL;
	struct stmk_tx *tx;
	int err = stmk_spare_handle(region, &tx);

	if (err)
		return err;
	held = tx;
	stmk_caller_enrol(held);
	return run_on(held, mode, body, arg, deadline_ns);
}

/* For a call that may be inside a body, or that is on another region than the thread's last. */
static __attribute__((noinline)) int run_elsewhere(struct stmk_region *region, unsigned int mode,
						   stmk_body *body, void *arg, uint64_t deadline_ns)
{
	struct stmk_thread *self = &stmk_thread;
	struct stmk_tx *tx;
	int err = stmk_caller_find(&tx);

	if (err)
		return err;
	if (tx && tx->region->info.id != region->info.id)
		return -EXDEV;
	if (tx)
		return stmk_nested_until(tx, body, arg, deadline_ns);

	err = stmk_thread_handle(region, &tx);
	if (err)
		return err;
	if (stmk_tx_is_held(tx))
		return run_on_spare(region, mode, body, arg, deadline_ns);
	if (self->handle && stmk_tx_is_held(self->handle))
		stmk_thread_note_others();
	self->handle = tx;
	self->serial = self->others ? 0 : region->serial;
	return run_on(tx, mode, body, arg, deadline_ns);
}

static __always_inline int run(struct stmk_region *region, unsigned int mode, stmk_body *body,
			       void *arg, uint64_t deadline_ns)
{
	if (unlikely(!region || !body || !stmk_mode_is_valid(mode)))
		return -EINVAL;
	/* A fiber, which is on another stack, may have brought a body from another thread. */
	if (unlikely(stmk_thread.serial != region->serial || stmk_tx_is_held(stmk_thread.handle) ||
		     !stmk_thread_stack_has(STMK_THIS_FRAME)))
		return run_elsewhere(region, mode, body, arg, deadline_ns);
	return run_on(stmk_thread.handle, mode, body, arg, deadline_ns);
}

STMK_HOT int stmk_run_until(struct stmk_region *region, unsigned int mode, stmk_body *body,
			    void *arg, uint64_t deadline_ns)
{
	return run(region, mode, body, arg, deadline_ns);
}

STMK_HOT int stmk_run(struct stmk_region *region, unsigned int mode, stmk_body *body, void *arg)
{
	return run(region, mode, body, arg, STMK_NO_DEADLINE);
}

STMK_HOT int stmk_tx_run(struct stmk_tx *tx, unsigned int mode, stmk_body *body, void *arg,
			 uint64_t deadline_ns)
{
	if (unlikely(!tx || !body || !stmk_mode_is_valid(mode)))
		return -EINVAL;
	if (unlikely(!tx->region))
		return -EBADF;
	if (unlikely(tx->live || tx->life.holds))
		return -EBUSY;
	if (unlikely(tx->life.of_thread))
		return -EINVAL;
	stmk_caller_enrol(tx);
	return run_on(tx, mode, body, arg, deadline_ns);
}
