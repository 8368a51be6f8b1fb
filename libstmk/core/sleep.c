// SPDX-License-Identifier: MIT
/* Ending a sleep early, and ending the wait that stmk_wait_fd() leaves behind. */
#include <sys/eventfd.h>

#include "core/state.h"
#include "util/cancel.h"
#include "util/thread.h"

STMK_SAME(STMK_WAITS_NORMAL, STMK_SLEEP_NORMAL);
STMK_SAME(STMK_WAITS_INTERRUPTIBLE, STMK_SLEEP_INTERRUPTIBLE);
STMK_SAME(STMK_WAITS_CANCELLED, STMK_SLEEP_CANCELLED);

/* The stricter of the handle's setting and its region's. */
unsigned int stmk_tx_waits(const struct stmk_tx *tx)
{
	unsigned int own = READ_ONCE(tx->sleep.waits), shared = READ_ONCE(tx->region->waits);

	return caa_max(own, shared);
}

/*
 * Tells the engine the handle's setting. Another thread may change the setting meanwhile, and its
 * call may reach the engine before ours. So repeat until what we last said is still true.
 */
int stmk_tx_apply_waits(struct stmk_tx *tx)
{
	struct stmk_sleep_args args = { .slot = tx->slot.id };
	int saved = errno, err;

	do {
		args.how = stmk_tx_waits(tx);
		err = stmk_tx_call(tx, STMK_IOC_SET_SLEEP, &args);
		smp_mb();	/* a setting that we miss now reaches the engine after ours */
	} while (!err && args.how != stmk_tx_waits(tx));
	/* This may be a signal handler, so restore what the call may have changed. */
	errno = saved;
	return err == -ENOTTY ? -EOPNOTSUPP : err;
}

int stmk_tx_set_waits(struct stmk_tx *tx, unsigned int how)
{
	if (!tx || tx->life.of_thread || how > STMK_WAITS_CANCELLED)
		return -EINVAL;
	if (!tx->region)
		return -EBADF;
	WRITE_ONCE(tx->sleep.waits, how);
	smp_mb();	/* a racing stmk_tx_apply_waits() sees this, or we overwrite what it sent */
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
	stmk_handles_walk(apply_in_region, &setting);
	return setting.err;
}

/* Whether a sleep that gave @err was only broken off by a signal, and is to go on. */
bool stmk_tx_sleeps_on(const struct stmk_tx *tx, int err)
{
	return err == -EINTR && stmk_tx_waits(tx) != STMK_WAITS_INTERRUPTIBLE;
}

int stmk_tx_stop_waiting(struct stmk_tx *tx)
{
	struct stmk_abort_args args = { .slot = tx->slot.id };

	tx->sleep.has_turn = false;
	return stmk_tx_call(tx, STMK_IOC_ABORT, &args);
}

/* With no transaction live, lets the next sleeper in line have the turn, if this handle has it. */
void stmk_tx_pass_turn(struct stmk_tx *tx)
{
	if (tx->sleep.has_turn)
		stmk_tx_stop_waiting(tx);
}

int stmk_tx_stop_polling(struct stmk_tx *tx)
{
	STMK_NO_CANCEL();
	eventfd_t count;
	int err = 0;

	/* The engine signals only once. If it has done so, there is no wait left to stop. */
	if (eventfd_read(tx->sleep.eventfd, &count)) {
		err = stmk_tx_stop_waiting(tx);
		eventfd_read(tx->sleep.eventfd, &count);
	}
	tx->sleep.polling = err;
	return err;
}
