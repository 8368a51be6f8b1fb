// SPDX-License-Identifier: MIT
/* Waiting for a change to something that was read. */
#include <sys/eventfd.h>

#include "core/tx.h"
#include "record/record.h"
#include "run/lifetime.h"
#include "run/wait.h"
#include "util/fd.h"

static bool was_cut_short(int err)
{
	return err == -ETIMEDOUT || err == -ECANCELED || err == -EINTR;
}

int stmk_retry(struct stmk_tx *tx)
{
	int err = stmk_tx_check(tx);

	if (err)
		return err;
	if (tx->mode == STMK_TX_SNAPSHOT)
		return stmk_tx_fail(tx, tx->guessed ? -EAGAIN : -EINVAL);
	/*
	 * With no reads, nothing could end the wait, unless a second alternative reads something.
	 */
	if (!tx->nest.alternatives && !stmk_tx_nr_reads(tx))
		return stmk_tx_fail(tx, -EINVAL);
	tx->retry = true;
	return stmk_tx_fail(tx, -EAGAIN);
}

static int call_wait(struct stmk_tx *tx, struct stmk_wait_args *args)
{
	struct stmk_wait_turns_args in_turn = {
		.wait = *args,
		.turns = (uintptr_t)tx->sleep.turns.at,
		.nr_turns = tx->sleep.turns.len,
	};
	int err = in_turn.nr_turns ? stmk_tx_call(tx, STMK_IOC_WAIT_TURNS, &in_turn) : -ENOTTY;

	/* An older module has no turns. */
	return err == -ENOTTY ? stmk_tx_call(tx, STMK_IOC_WAIT, args) : err;
}

/* Ends the transaction and starts its wait, with one ioctl. */
static int start_waiting(struct stmk_tx *tx, struct stmk_wait_args *args)
{
	int settled, err;

	if (!tx->live)
		return tx->region ? -EINVAL : -EBADF;
	tx->policy.tries = (struct stmk_tries){};
	if (!tx->region) {
		stmk_tx_abort(tx);
		return -EBADF;
	}
	/* If this fails because the transaction is doomed, the engine will not let it sleep. */
	settled = stmk_mode_has(tx, before_wait) ? tx->ops->before_wait(tx) : 0;
	stmk_record_release(tx->recorder);
	err = call_wait(tx, args);
	stmk_tx_end(tx, false, !err || was_cut_short(err));
	return err ?: settled == -EINTR || settled == -ECANCELED ? settled : 0;
}

/* Aborts, runs the hooks, and sleeps. */
int stmk_tx_wait(struct stmk_tx *tx, uint64_t deadline)
{
	struct stmk_wait_args args = { .slot = tx->slot.id };
	bool hooks = tx->hooks.all.len, in_line = tx->sleep.turns.len;
	int err;

	STMK_TX_HOLD(tx);

	/* The hooks may release what the awaited writer needs, so they come before the sleep. */
	deadline = caa_min(deadline, tx->nest.wait_deadline);
	args.deadline = hooks ? 0 : deadline;
	err = start_waiting(tx, &args);
	stmk_tx_run_hooks(tx, false);
	if (!tx->region)
		return -EBADF;
	if (tx->live)
		return -EBUSY;
	args.deadline = deadline;
	if (hooks && err == -ETIMEDOUT)
		err = stmk_tx_call(tx, STMK_IOC_WAIT, &args);
	while (stmk_tx_sleeps_on(tx, err))
		err = stmk_tx_call(tx, STMK_IOC_WAIT, &args);
	tx->sleep.has_turn = in_line && !err;
	if (was_cut_short(err))
		stmk_tx_stop_waiting(tx);
	/* A body that retries on busy objects might never get as far as a sleep. */
	if (!err && stmk_tx_waits(tx) == STMK_WAITS_CANCELLED) {
		stmk_tx_pass_turn(tx);
		return -ECANCELED;
	}
	return err;
}

int stmk_wait(struct stmk_tx *tx, uint64_t deadline_ns)
{
	return stmk_tx_check_outside_body(tx) ?: stmk_tx_wait(tx, deadline_ns);
}

int stmk_wait_fd(struct stmk_tx *tx)
{
	struct stmk_wait_args args = { .slot = tx->slot.id, .flags = STMK_WAIT_EVENTFD };
	int err;

	STMK_TX_HOLD(tx);

	err = stmk_tx_check_outside_body(tx);
	if (err)
		return err;
	if (tx->sleep.eventfd < 0)
		tx->sleep.eventfd = stmk_fd_keep(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	if (tx->sleep.eventfd < 0) {
		err = tx->sleep.eventfd;
		stmk_abort(tx);
		return err;
	}
	args.eventfd = tx->sleep.eventfd;
	err = start_waiting(tx, &args);
	tx->sleep.polling |= !err;
	tx->sleep.has_turn |= !err && tx->sleep.turns.len;
	stmk_tx_run_hooks(tx, false);
	return err ?: tx->region ? args.eventfd : -EBADF;
}
