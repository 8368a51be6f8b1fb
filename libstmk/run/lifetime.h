/* SPDX-License-Identifier: MIT */
/* Cutting a handle off from its region, and freeing it once no call is using it. */
#ifndef STMK_RUN_LIFETIME_H
#define STMK_RUN_LIFETIME_H

#include "core/state.h"

void stmk_tx_detach(struct stmk_tx *tx);
void stmk_tx_disown(struct stmk_tx *tx);
void stmk_tx_empty(struct stmk_tx *tx);
void stmk_tx_free(struct stmk_tx *tx);

static inline struct stmk_tx *stmk_tx_hold(struct stmk_tx *tx)
{
	tx->life.holds++;
	return tx;
}

static inline void stmk_tx_release(struct stmk_tx **held)
{
	struct stmk_tx *tx = *held;

	if (!tx)
		return;
	if (unlikely(tx->life.closed)) {
		tx->life.holds--;
		stmk_tx_free(tx);
		return;
	}
	/* Pairs with the acquire in stmk_tx_is_held(). */
	smp_store_release(&tx->life.holds, tx->life.holds - 1);
}

/*
 * A body or a hook may close the handle or its region. This keeps @tx from being freed until the
 * end of the block.
 */
#define STMK_TX_HOLD(tx) \
	struct stmk_tx *held_ __attribute__((cleanup(stmk_tx_release), unused)) = stmk_tx_hold(tx)

#endif
