// SPDX-License-Identifier: MIT
/* Turning the write set into one ioctl. */
#include "checker.h"
#include "tx.h"

static int request_adds(struct stmk_tx *tx, const struct stmk_change *change)
{
	const struct stmk_addend *add;
	size_t count = 0, i;

	for (add = &change->add; add; add = add->older)
		count++;
	/* The caller has room for one write per change, and must not lose it. */
	if (stmk_array_reserve(&tx->request, count + tx->changes.all.len))
		return -ENOMEM;
	tx->request.len += count;
	for (add = &change->add, i = tx->request.len; add; add = add->older)
		tx->request.at[--i] =
			(struct stmk_write){ change->ref, add->delta, add->offset, STMK_OP_ADD };
	return 0;
}

static int make_request(struct stmk_tx *tx)
{
	const struct stmk_change *change = tx->changes.all.at, *end = change + tx->changes.all.len;
	int err = stmk_array_reserve(&tx->request, tx->changes.all.len);

	for (; change < end && !err; change++) {
		if (change->op == STMK_OP_ADD)
			err = request_adds(tx, change);
		else if (change->op != STMK_OP_NONE && change->op != STMK_OP_GONE)
			tx->request.at[tx->request.len++] = (struct stmk_write){
				change->ref, (uintptr_t)change->data, change->size, change->op
			};
	}
	return err ?: tx->request.len > STMK_WRITES_MAX ? -E2BIG : 0;
}

static __attribute__((noinline)) int commit_forwarding(struct stmk_tx *tx,
						       struct stmk_commit_args *args)
{
	int err;

	stmk_checker_source_commits(tx->region->info.id);
	err = stmk_tx_call(tx, STMK_IOC_COMMIT, args);
	if (!err && tx->took)
		stmk_checker_sources_committed(tx->region->info.id);
	return err;
}

static int send_request(struct stmk_tx *tx)
{
	struct stmk_commit_args own = {
		.slot = tx->port.id,
		.nr_writes = tx->request.len,
		.writes = (uintptr_t)tx->request.at,
		.deadline = tx->deadline ?: 1,
	}, *args = &own;
	int err;

	if (tx->supply.taken)
		stmk_supply_order(&tx->supply, &own.refs);
	if (unlikely(tx->recorder))
		args = stmk_record_commit(tx->recorder, &own);
	err = unlikely(tx->mode == STMK_TX_FORWARD) ? commit_forwarding(tx, args) :
						      stmk_tx_call(tx, STMK_IOC_COMMIT, args);
	if (likely(!err))
		tx->supply.len += args->refs.count;
	stmk_tx_end(tx, err ? RECORD_ABORTED : RECORD_COMMITTED, true);
	/* The object was there, and large enough, when it was written: another has changed it. */
	return err == -ESTALE || err == -EMSGSIZE ? -EAGAIN : err;
}

/* Ends the live transaction, whatever the result. */
STMK_HOT int stmk_tx_commit(struct stmk_tx *tx)
{
	int err = tx->error ?: tx->changes.all.len ? make_request(tx) : 0;

	/* A commit of writes waits for its sources in any case, but cannot tell the recorder. */
	if (unlikely(tx->unsettled) && err != -EAGAIN && (err || !tx->request.len || tx->recorder))
		err = stmk_tx_settle(tx) ?: err;
	if (unlikely(err)) {
		stmk_tx_abort(tx);
	} else if (tx->request.len) {
		err = send_request(tx);
	} else {
		if (unlikely(tx->recorder))
			stmk_record_ending(tx->recorder);
		stmk_tx_end(tx, RECORD_COMMITTED, false);
		return 0;
	}
	stmk_array_clear(&tx->request);
	return err;
}
