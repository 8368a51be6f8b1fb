// SPDX-License-Identifier: MIT
/* The calls for a caller's own retry loop. */
#include "core/tx.h"
#include "modes/auto/policy.h"

int stmk_begin(struct stmk_tx *tx, unsigned int mode)
{
	if (unlikely(!tx->region))
		return -EBADF;
	if (unlikely(tx->live))
		return -EBUSY;
	if (unlikely(tx->life.of_thread || !stmk_mode_is_valid(mode) ||
		     STMK_MODE(mode) == STMK_ROLLBACK))
		return -EINVAL;
	tx->deadline = STMK_NO_DEADLINE;
	return stmk_policy_begin(tx, mode & ~STMK_MAY_ROLLBACK, NULL, &tx->policy.tries);
}

int stmk_commit(struct stmk_tx *tx)
{
	int err = stmk_tx_check_outside_body(tx);

	if (unlikely(err || !tx->live))
		return err ?: tx->region ? -EINVAL : -EBADF;
	err = stmk_tx_commit(tx);
	stmk_policy_ended(tx, &tx->policy.tries, err == -EAGAIN && !tx->retry);
	stmk_tx_run_hooks(tx, !err);
	return err;
}

void stmk_abort(struct stmk_tx *tx)
{
	if (stmk_tx_check_outside_body(tx) || !tx->live)
		return;
	stmk_tx_abort(tx);
	stmk_policy_ended(tx, &tx->policy.tries, tx->error == -EAGAIN && !tx->retry);
	stmk_tx_run_hooks(tx, false);
}
