// SPDX-License-Identifier: MIT
/* Opening and closing handles. */
#include "core/tx.h"
#include "record/record.h"
#include "run/lifetime.h"
#include "run/registry.h"
#include "util/cancel.h"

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
	tx->sleep.eventfd = -1;
	err = stmk_region_open_slot(region, &tx->slot);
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
		stmk_view_init(&tx->view, region, &tx->slot);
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

static void close_handle(struct stmk_tx *tx)
{
	STMK_TX_HOLD(tx);

	stmk_abort(tx);
	if (tx->life.closed)
		return;
	stmk_registry_remove_handle(tx);
	tx->life.closed = true;
}

void stmk_tx_close(struct stmk_tx *tx)
{
	if (tx && !stmk_tx_check_outside_body(tx))
		close_handle(tx);
}
