// SPDX-License-Identifier: MIT
/* Waiting for a change to something that was read. */
#include <sys/eventfd.h>

#include "cancel.h"
#include "tx.h"

int stmk_retry(struct stmk_tx *tx)
{
	int err = stmk_tx_check(tx);

	if (err)
		return err;
	if (tx->mode == STMK_TX_SNAPSHOT)
		return stmk_tx_fail(tx, tx->guessed ? -EAGAIN : -EINVAL);
	/* The other alternative may yet read something. */
	if (!tx->alternatives && !stmk_tx_nr_reads(tx))
		return stmk_tx_fail(tx, -EINVAL);
	tx->retry = true;
	return stmk_tx_fail(tx, -EAGAIN);
}

static int stop_waiting(struct stmk_tx *tx)
{
	struct stmk_abort_args args = { .slot = tx->port.id };

	return stmk_tx_call(tx, STMK_IOC_ABORT, &args);
}

/* Ends the transaction by the first call of a wait. */
static int start_waiting(struct stmk_tx *tx, struct stmk_wait_args *args)
{
	int err;

	if (!tx->live)
		return tx->region ? -EINVAL : -EBADF;
	tx->tries = (struct stmk_tries){};
	if (!tx->region) {
		stmk_tx_abort(tx);
		return -EBADF;
	}
	/* If that fails, the kernel will not let it sleep. */
	if (tx->unsettled)
		stmk_tx_settle(tx);
	if (tx->recorder)
		stmk_record_ending(tx->recorder);
	err = stmk_tx_call(tx, STMK_IOC_WAIT, args);
	stmk_tx_end(tx, RECORD_ABORTED, !err || err == -EINTR || err == -ETIMEDOUT);
	return err;
}

/* Aborts, runs the hooks, and sleeps. A signal handler runs, and the sleep goes on. */
int stmk_tx_wait(struct stmk_tx *tx, uint64_t deadline)
{
	struct stmk_wait_args args = { .slot = tx->port.id };
	bool hooks = tx->hooks.all.len;
	int err;

	STMK_TX_HOLD(tx);

	/* The hooks may release what the awaited writer needs, so they come before the sleep. */
	deadline = caa_min(deadline, tx->wait_deadline);
	args.deadline = hooks ? 0 : deadline;
	err = start_waiting(tx, &args);
	stmk_tx_run_hooks(tx, false);
	if (!tx->region)
		return -EBADF;
	if (tx->live)
		return -EBUSY;
	args.deadline = deadline;
	if (hooks && err == -ETIMEDOUT)
		err = -EINTR;
	while (err == -EINTR)
		err = stmk_tx_call(tx, STMK_IOC_WAIT, &args);
	if (err == -ETIMEDOUT)
		stop_waiting(tx);
	return err;
}

int stmk_wait_fd(struct stmk_tx *tx)
{
	struct stmk_wait_args args = { .slot = tx->port.id, .flags = STMK_WAIT_EVENTFD };
	int err;

	STMK_TX_HOLD(tx);

	err = stmk_tx_check_outside_body(tx);
	if (err)
		return err;
	if (tx->eventfd < 0)
		tx->eventfd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (tx->eventfd < 0) {
		err = -errno;
		stmk_abort(tx);
		return err;
	}
	args.eventfd = tx->eventfd;
	err = start_waiting(tx, &args);
	tx->polling |= !err;
	stmk_tx_run_hooks(tx, false);
	return err ?: tx->region ? args.eventfd : -EBADF;
}

int stmk_tx_stop_polling(struct stmk_tx *tx)
{
	STMK_NO_CANCEL();
	eventfd_t count;
	int err = 0;

	/* The kernel signals once, so after that there is no wait to stop. */
	if (eventfd_read(tx->eventfd, &count)) {
		err = stop_waiting(tx);
		eventfd_read(tx->eventfd, &count);
	}
	tx->polling = err;
	return err;
}
