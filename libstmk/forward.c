// SPDX-License-Identifier: MIT
/* The library's part of forwarding. The kernel keeps the dependences, in kmod/engine/forward/. */
#include "tx.h"

/* Now that they are committed, the same reads give their stamps. */
static int record_taken(struct stmk_tx *tx)
{
	struct stmk_read_args args = { .slot = tx->port.id };
	const struct stmk_taken *taken;
	int err;

	while (tx->taken.len) {
		taken = &tx->taken.at[--tx->taken.len];
		args.ref = taken->ref;
		err = stmk_tx_call(tx, STMK_IOC_READ, &args);
		if (err)
			return err;
		stmk_record_read(tx->recorder, taken->ref, taken->object.data, taken->object.size,
				 args.stamp);
	}
	return 0;
}

/* Waits until what it was forwarded is committed. Until then its results mean nothing. */
int stmk_tx_settle(struct stmk_tx *tx)
{
	struct stmk_settle_args args = { .slot = tx->port.id, .deadline = tx->deadline };
	int err = stmk_tx_call(tx, STMK_IOC_SETTLE, &args) ?: record_taken(tx);

	tx->unsettled = err;
	return err;
}

int stmk_forward_took(struct stmk_tx *tx, uint64_t ref, const struct stmk_object *object)
{
	struct stmk_taken *taken;

	tx->unsettled = true;
	if (!tx->took && !tx->wary)
		stmk_zombie_watch(tx);
	tx->took = true;
	if (tx->recorder) {
		taken = stmk_array_push(&tx->taken);
		if (!taken)
			return -ENOMEM;
		*taken = (struct stmk_taken){ ref, *object };
	}
	return tx->wary ? stmk_tx_settle(tx) : 0;
}

int stmk_tx_offer(struct stmk_tx *tx, uint64_t ref, const void *data, size_t size)
{
	struct stmk_write write = { ref, (uintptr_t)data, size, STMK_OP_WRITE };
	struct stmk_publish_args args = { tx->port.id, 1, (uintptr_t)&write };
	int err = stmk_tx_call(tx, STMK_IOC_PUBLISH, &args);

	return err ? stmk_tx_fail(tx, err) : 0;
}

/* It is checked in every mode, so that a body is as right or wrong whichever STMK_AUTO picks. */
int stmk_publish(struct stmk_tx *tx, stmk_ref ref)
{
	const struct stmk_change *change = stmk_changes_find(&tx->changes, ref);
	int err = stmk_tx_check_ref(tx, ref);

	if (err)
		return err;
	if (!change || change->op == STMK_OP_NONE)
		return stmk_tx_fail(tx, -EINVAL);
	/* An add or a free has no value to offer. */
	if (tx->mode != STMK_TX_FORWARD || !change->data)
		return 0;
	return stmk_tx_offer(tx, ref, change->data, change->size);
}
