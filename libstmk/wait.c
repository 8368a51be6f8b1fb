// SPDX-License-Identifier: MIT
/* Waiting for a change to something that was read, and ending any sleep early. */
#include <sys/eventfd.h>

#include "cancel.h"
#include "fd.h"
#include "registry.h"
#include "tx.h"

STMK_SAME(STMK_WAITS_NORMAL, STMK_SLEEP_NORMAL);
STMK_SAME(STMK_WAITS_INTERRUPTIBLE, STMK_SLEEP_INTERRUPTIBLE);
STMK_SAME(STMK_WAITS_CANCELLED, STMK_SLEEP_CANCELLED);

/* The stricter of the handle's setting and its region's. */
static unsigned int waits_of(const struct stmk_tx *tx)
{
	unsigned int own = READ_ONCE(tx->waits), shared = READ_ONCE(tx->region->waits);

	return caa_max(own, shared);
}

/* Tells the engine. Calls may race, so each goes on until what it has said is still true. */
int stmk_tx_apply_waits(struct stmk_tx *tx)
{
	struct stmk_sleep_args args = { .slot = tx->port.id };
	bool busy = READ_ONCE(stmk_thread.busy);
	int saved = errno, err;

	do {
		args.how = waits_of(tx);
		err = stmk_tx_call(tx, STMK_IOC_SET_SLEEP, &args);
		smp_mb();	/* a setting that we miss now reaches the engine after ours */
	} while (!err && args.how != waits_of(tx));
	/* The call may have changed these two, and this may be a signal handler. */
	WRITE_ONCE(stmk_thread.busy, busy);
	errno = saved;
	return err == -ENOTTY ? -EOPNOTSUPP : err;
}

int stmk_tx_set_waits(struct stmk_tx *tx, unsigned int how)
{
	if (!tx || tx->of_thread || how > STMK_WAITS_CANCELLED)
		return -EINVAL;
	if (!tx->region)
		return -EBADF;
	WRITE_ONCE(tx->waits, how);
	return stmk_tx_apply_waits(tx);
}

struct setting {
	struct stmk_region *region;
	int err;
};

static bool apply_in_region(struct stmk_tx *tx, void *arg)
{
	struct setting *setting = arg;

	if (READ_ONCE(tx->region) == setting->region)
		setting->err = stmk_tx_apply_waits(tx) ?: setting->err;
	return false;
}

int stmk_set_waits(struct stmk_region *region, unsigned int how)
{
	struct setting setting = { region, 0 };

	if (!region || how > STMK_WAITS_CANCELLED)
		return -EINVAL;
	if (region->dead)
		return -EBADF;
	/* The walk starts with a barrier, which pairs with the one in stmk_tx_open(). */
	WRITE_ONCE(region->waits, how);
	stmk_registry_walk(apply_in_region, &setting);
	return setting.err;
}

/* Whether a sleep that gave @err was only broken off by a signal, and is to go on. */
bool stmk_tx_sleeps_on(const struct stmk_tx *tx, int err)
{
	return err == -EINTR && waits_of(tx) != STMK_WAITS_INTERRUPTIBLE;
}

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
	int settled, err;

	if (!tx->live)
		return tx->region ? -EINVAL : -EBADF;
	tx->tries = (struct stmk_tries){};
	if (!tx->region) {
		stmk_tx_abort(tx);
		return -EBADF;
	}
	/* If that fails, the kernel will not let it sleep. */
	settled = tx->unsettled ? stmk_tx_settle(tx) : 0;
	if (tx->recorder)
		stmk_record_ending(tx->recorder);
	err = stmk_tx_call(tx, STMK_IOC_WAIT, args);
	stmk_tx_end(tx, RECORD_ABORTED, !err || was_cut_short(err));
	return err ?: settled == -EINTR || settled == -ECANCELED ? settled : 0;
}

/* Aborts, runs the hooks, and sleeps. */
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
		err = stmk_tx_call(tx, STMK_IOC_WAIT, &args);
	while (stmk_tx_sleeps_on(tx, err))
		err = stmk_tx_call(tx, STMK_IOC_WAIT, &args);
	if (was_cut_short(err))
		stop_waiting(tx);
	/* A body that retries on busy objects might never get as far as a sleep. */
	if (!err && waits_of(tx) == STMK_WAITS_CANCELLED)
		return -ECANCELED;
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
		tx->eventfd = stmk_fd_keep(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	if (tx->eventfd < 0) {
		err = tx->eventfd;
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
