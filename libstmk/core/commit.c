// SPDX-License-Identifier: MIT
/* Turning the write set into one ioctl. */
#include "core/tx.h"
#include "record/record.h"

static int request_adds(struct stmk_tx *tx, const struct stmk_change *change)
{
	const struct stmk_addend *add;
	size_t count = 0, i;

	for (add = &change->add; add; add = add->older)
		count++;
	/* make_request() counts on room for one write per change, so reserve that as well. */
	if (stmk_array_reserve(&tx->request.writes, count + tx->changes.all.len))
		return -ENOMEM;
	tx->request.writes.len += count;
	for (add = &change->add, i = tx->request.writes.len; add; add = add->older)
		tx->request.writes.at[--i] =
			(struct stmk_write){ change->ref, add->delta, add->offset, STMK_OP_ADD };
	return 0;
}

static int make_request(struct stmk_tx *tx)
{
	const struct stmk_change *change = tx->changes.all.at, *end = change + tx->changes.all.len;
	int err = stmk_array_reserve(&tx->request.writes, tx->changes.all.len);

	for (; change < end && !err; change++) {
		if (change->op == STMK_OP_ADD)
			err = request_adds(tx, change);
		else if (change->op != STMK_OP_NONE && change->op != STMK_OP_GONE)
			tx->request.writes.at[tx->request.writes.len++] = (struct stmk_write){
				change->ref, (uintptr_t)change->data, change->size, change->op
			};
	}
	return err ?: tx->request.writes.len > STMK_WRITES_MAX ? -E2BIG : 0;
}

static int send_request(struct stmk_tx *tx)
{
	struct stmk_commit_args own = {
		.slot = tx->slot.id,
		.nr_writes = tx->request.writes.len,
		.writes = (uintptr_t)tx->request.writes.at,
		.deadline = tx->deadline ?: 1,
	}, *args;
	int err;

	if (tx->supply.taken)
		stmk_supply_order(&tx->supply, &own.refs);
	args = stmk_record_commit(tx->recorder, &own);
	err = stmk_tx_call(tx, STMK_IOC_COMMIT, args);
	if (likely(!err))
		tx->supply.len += args->refs.count;
	stmk_tx_end(tx, !err, true);
	/*
	 * The object existed, and was large enough, when this transaction wrote it. So if the
	 * engine now says otherwise, another transaction has changed it, and that is a conflict.
	 */
	return err == -ESTALE || err == -EMSGSIZE ? -EAGAIN : err;
}

STMK_HOT int stmk_tx_prepare_commit(struct stmk_tx *tx)
{
	return tx->error ?: tx->changes.all.len ? make_request(tx) : 0;
}

STMK_HOT int stmk_tx_finish_commit(struct stmk_tx *tx, int err)
{
	if (unlikely(err)) {
		stmk_tx_abort(tx);
	} else if (tx->request.writes.len) {
		err = send_request(tx);
	} else {
		stmk_tx_end(tx, true, false);
		return 0;
	}
	stmk_array_clear(&tx->request.writes);
	return err;
}

STMK_HOT __attribute__((flatten)) int stmk_tx_commit(struct stmk_tx *tx)
{
	if (stmk_mode_has(tx, commit))
		return tx->ops->commit(tx);
	return stmk_tx_finish_commit(tx, stmk_tx_prepare_commit(tx));
}
