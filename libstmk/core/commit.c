// SPDX-License-Identifier: MIT
/* Turning the write set into one ioctl. */
#include "core/tx.h"
#include "core/write.h"
#include "record/record.h"

/* How many writes the change puts into the request. */
static size_t nr_writes(const struct stmk_change *change)
{
	if (change->op == STMK_OP_ADD)
		return stmk_change_nr_adds(change);
	return change->op != STMK_OP_NONE && change->op != STMK_OP_GONE;
}

/*
 * The engine takes each add as a write of its own, but our limit is in objects. So if the adds
 * are too many even when merged, objects are read and written whole until the rest fit.
 */
static __attribute__((noinline)) int fit_adds(struct stmk_tx *tx, size_t *count)
{
	struct stmk_change *change;
	int err = 0;

	for (size_t i = 0; i < tx->changes.all.len; i++) {
		change = &tx->changes.all.at[i];
		*count -= nr_writes(change);
		if (change->op == STMK_OP_ADD)
			stmk_change_merge_adds(change);
		*count += nr_writes(change);
	}
	for (size_t i = 0; i < tx->changes.all.len && *count > STMK_WRITES_MAX && !err; i++) {
		change = &tx->changes.all.at[i];
		if (nr_writes(change) < 2)
			continue;
		*count -= nr_writes(change) - 1;
		err = stmk_tx_copy(tx, change->ref, 0, &change);
	}
	return err;
}

static struct stmk_write *request_adds(struct stmk_write *to, const struct stmk_change *change)
{
	const struct stmk_addend *add = change->data, *end = change->data + change->size;

	for (; add < end; add++)
		*to++ = (struct stmk_write){ change->ref, add->delta, add->offset, STMK_OP_ADD };
	return to;
}

static int make_request(struct stmk_tx *tx)
{
	const struct stmk_change *change;
	struct stmk_write *to;
	size_t count = 0, i;
	int err;

	for (i = 0; i < tx->changes.all.len; i++)
		count += nr_writes(&tx->changes.all.at[i]);
	err = unlikely(count > STMK_WRITES_MAX) ? fit_adds(tx, &count) : 0;
	err = err ?: stmk_array_reserve(&tx->request.writes, count);
	if (unlikely(err))
		return err;
	to = tx->request.writes.at;
	for (i = 0; i < tx->changes.all.len; i++) {
		change = &tx->changes.all.at[i];
		if (change->op == STMK_OP_ADD)
			to = request_adds(to, change);
		else if (nr_writes(change))
			*to++ = (struct stmk_write){
				change->ref, (uintptr_t)change->data, change->size, change->op
			};
	}
	tx->request.writes.len = count;
	return 0;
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
		stmk_supply_order(tx, &own.refs);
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
