// SPDX-License-Identifier: MIT
/* Cutting a handle off from its region, and freeing it. */
#include <unistd.h>

#include "modes/rollback/rollback.h"
#include "record/record.h"
#include "run/lifetime.h"
#include "util/cancel.h"

static void cut_off(struct stmk_tx *tx)
{
	tx->region = NULL;
	tx->error = -EBADF;
	tx->retry = false;
	tx->doomed = NULL;
	tx->quick = (struct stmk_quick){};
}

/* Gives up the slot. If a transaction is live, its hooks stay until stmk_abort() runs them. */
void stmk_tx_detach(struct stmk_tx *tx)
{
	if (!tx->region)
		return;
	stmk_record_release(tx->recorder);
	stmk_region_close_slot(tx->region, &tx->slot);
	stmk_record_ended(tx->recorder, false);
	cut_off(tx);
}

/* Cuts the handle off in a child of fork(), where its slot is not mapped. */
void stmk_tx_disown(struct stmk_tx *tx)
{
	tx->hooks.all.len = 0;
	cut_off(tx);
}

/* Frees all but the structure itself, which no transaction will use again. */
void stmk_tx_empty(struct stmk_tx *tx)
{
	STMK_NO_CANCEL();

	if (tx->life.emptied)
		return;
	tx->life.emptied = true;
	stmk_record_close(tx->recorder);
	if (tx->sleep.eventfd >= 0)
		close(tx->sleep.eventfd);
	stmk_changes_destroy(&tx->changes);
	stmk_arena_destroy(&tx->arena);
	stmk_plain_destroy(&tx->copies);
	free(tx->hooks.all.at);
	free(tx->sleep.turns.at);
	free(tx->request.writes.at);
	free(tx->locals.all.at);
	free(tx->locals.initial.at);
	stmk_rollback_free(tx->rollback);
}

void stmk_tx_free(struct stmk_tx *tx)
{
	tx->life.closed = true;
	if (tx->life.holds)
		return;
	stmk_tx_empty(tx);
	free(tx);
}
