// SPDX-License-Identifier: MIT
/* A handle's life, and the calls for a caller's own retry loop. */
#include <unistd.h>

#include "cancel.h"
#include "registry.h"
#include "tx.h"

int stmk_tx_open(struct stmk_region *region, struct stmk_tx **opened)
{
	STMK_NO_CANCEL();
	struct stmk_tx *tx;
	int err;

	if (!region || !opened)
		return -EINVAL;
	tx = calloc(1, sizeof(*tx));
	if (!tx)
		return -ENOMEM;
	tx->eventfd = -1;
	err = stmk_port_open(region, &tx->port);
	if (!err) {
		tx->region = region;
		err = stmk_record_open(region->info.id, region->info.order, &tx->recorder);
	}
	if (err) {
		stmk_tx_detach(tx);
		stmk_tx_free(tx);
		return err;
	}
	if (region->store)
		stmk_view_init(&tx->view, region, &tx->port);
	stmk_registry_add_handle(tx);
	smp_mb();	/* either stmk_set_waits() finds this handle, or we see its setting */
	err = READ_ONCE(region->waits) ? stmk_tx_apply_waits(tx) : 0;
	if (err) {
		stmk_tx_close(tx);
		return err;
	}
	*opened = tx;
	return 0;
}

static void cut_off(struct stmk_tx *tx)
{
	tx->region = NULL;
	tx->error = -EBADF;
	tx->retry = false;
	tx->doomed = NULL;
	tx->unsettled = false;
	tx->quick = (struct stmk_quick){};
}

/* Gives up the slot. A live transaction's hooks wait for stmk_abort(). */
void stmk_tx_detach(struct stmk_tx *tx)
{
	if (!tx->region)
		return;
	if (tx->live && tx->recorder)
		stmk_record_ending(tx->recorder);
	stmk_port_close(tx->region, &tx->port);
	if (tx->live && tx->recorder)
		stmk_tx_record_end(tx, RECORD_ABORTED);
	cut_off(tx);
}

/* In a child of fork(), where the slot is not mapped. */
void stmk_tx_disown(struct stmk_tx *tx)
{
	tx->hooks.all.len = 0;
	cut_off(tx);
}

/* Frees all but the structure itself, which no transaction will use again. */
void stmk_tx_empty(struct stmk_tx *tx)
{
	STMK_NO_CANCEL();

	if (tx->emptied)
		return;
	tx->emptied = true;
	if (tx->recorder)
		stmk_record_close(tx->recorder);
	if (tx->eventfd >= 0)
		close(tx->eventfd);
	stmk_changes_destroy(&tx->changes);
	stmk_arena_destroy(&tx->arena);
	stmk_plain_destroy(&tx->copies);
	free(tx->hooks.all.at);
	free(tx->request.at);
	free(tx->taken.at);
	free(tx->locals.all.at);
	free(tx->locals.initial.at);
	stmk_rollback_free(tx->checkpoints);
}

void stmk_tx_free(struct stmk_tx *tx)
{
	tx->closed = true;
	if (tx->holds)
		return;
	stmk_tx_empty(tx);
	free(tx);
}

static void close_handle(struct stmk_tx *tx)
{
	STMK_TX_HOLD(tx);

	stmk_abort(tx);
	if (tx->closed)
		return;
	stmk_registry_remove_handle(tx);
	tx->closed = true;
}

void stmk_tx_close(struct stmk_tx *tx)
{
	if (tx && !stmk_tx_check_outside_body(tx))
		close_handle(tx);
}

int stmk_begin(struct stmk_tx *tx, unsigned int mode)
{
	if (unlikely(!tx->region))
		return -EBADF;
	if (unlikely(tx->live))
		return -EBUSY;
	if (unlikely(tx->of_thread || !stmk_mode_is_valid(mode) ||
		     STMK_MODE(mode) == STMK_ROLLBACK))
		return -EINVAL;
	tx->deadline = STMK_NO_DEADLINE;
	return stmk_policy_begin(tx, mode & ~STMK_MAY_ROLLBACK, NULL, &tx->tries);
}

int stmk_commit(struct stmk_tx *tx)
{
	int err = stmk_tx_check_outside_body(tx);

	if (unlikely(err || !tx->live))
		return err ?: tx->region ? -EINVAL : -EBADF;
	err = stmk_tx_commit(tx);
	stmk_policy_ended(tx, &tx->tries, err == -EAGAIN && !tx->retry);
	stmk_tx_run_hooks(tx, !err);
	return err;
}

void stmk_abort(struct stmk_tx *tx)
{
	if (stmk_tx_check_outside_body(tx) || !tx->live)
		return;
	stmk_tx_abort(tx);
	stmk_policy_ended(tx, &tx->tries, tx->error == -EAGAIN && !tx->retry);
	stmk_tx_run_hooks(tx, false);
}

int stmk_wait(struct stmk_tx *tx, uint64_t deadline_ns)
{
	return stmk_tx_check_outside_body(tx) ?: stmk_tx_wait(tx, deadline_ns);
}

int stmk_error(const struct stmk_tx *tx)
{
	return tx->error;
}
