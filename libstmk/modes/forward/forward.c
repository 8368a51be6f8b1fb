// SPDX-License-Identifier: MIT
/* The library's part of forwarding. The kernel keeps the dependences, in kmod/engine/forward/. */
#include "core/tx.h"
#include "modes/forward/zombie.h"
#include "record/record.h"
#include "util/checker.h"

/*
 * Waits for the transaction's sources, which forwarded values to it, to commit. Until they
 * have, nothing that it has computed can be believed.
 */
static int settle(struct stmk_tx *tx)
{
	struct stmk_settle_args args = { .slot = tx->slot.id, .deadline = tx->deadline };
	int err = stmk_tx_call(tx, STMK_IOC_SETTLE, &args);

	err = err ?: stmk_record_settled(tx->recorder, tx->region, &tx->slot);
	tx->forward.unsettled = err;
	return err;
}

/* A handle that has lost its region cannot wait for anything. */
static int settle_if_needed(struct stmk_tx *tx)
{
	return tx->forward.unsettled && tx->region ? settle(tx) : 0;
}

static int took(struct stmk_tx *tx)
{
	tx->forward.unsettled = true;
	if (!tx->forward.took && !tx->forward.wary)
		stmk_zombie_watch(tx);
	tx->forward.took = true;
	return tx->forward.wary ? settle(tx) : 0;
}

static int offer(struct stmk_tx *tx, uint64_t ref, const void *data, size_t size)
{
	struct stmk_write write = { ref, (uintptr_t)data, size, STMK_OP_WRITE };
	struct stmk_publish_args args = { tx->slot.id, 1, (uintptr_t)&write };
	int err = stmk_tx_call(tx, STMK_IOC_PUBLISH, &args);

	return err ? stmk_tx_fail(tx, err) : 0;
}

static int commit(struct stmk_tx *tx)
{
	int err = stmk_tx_prepare_commit(tx);
	bool sends = !err && tx->request.writes.len;

	/*
	 * The transaction may have read values that never commit, so even its error may be false.
	 * STMK_IOC_COMMIT waits for the sources itself, but too late to record their stamps.
	 */
	if (err != -EAGAIN && (!sends || tx->recorder))
		err = settle_if_needed(tx) ?: err;
	if (err || !sends)
		return stmk_tx_finish_commit(tx, err);

	stmk_checker_source_commits(tx->region->info.id);
	err = stmk_tx_finish_commit(tx, 0);
	if (!err && tx->forward.took)
		stmk_checker_sources_committed(tx->region->info.id);
	return err;
}

static void ended(struct stmk_tx *tx)
{
	stmk_tx_set_ops(tx, NULL);
	tx->doomed = NULL;
	stmk_tx_drop_changes(tx);
}

static const struct stmk_mode_ops forward_ops = {
	.took		= took,
	.written	= offer,
	.commit		= commit,
	.before_discard	= settle,
	.before_wait	= settle_if_needed,
	.ended		= ended,
};

/*
 * A body that has just lost is shown no uncommitted value, which could mislead it again. It still
 * runs in this mode and commits in its turn, since otherwise it would doom those that forward.
 */
int stmk_forward_begin(struct stmk_tx *tx, bool again)
{
	int err = stmk_tx_begin(tx, STMK_TX_FORWARD);

	/* In a read-only region, every transaction is a snapshot. */
	if (err || tx->mode != STMK_TX_FORWARD)
		return err;
	tx->forward = (struct stmk_forward){ .wary = again };
	/* Only the engine knows of uncommitted values, so every read has to ask it. */
	tx->by_kernel = true;
	if (stmk_view_works(&tx->view))
		tx->doomed = &tx->slot.page->doomed;
	stmk_tx_set_ops(tx, &forward_ops);
	return 0;
}

/*
 * The arguments are checked in every mode, so that a body's mistake shows whichever mode STMK_AUTO
 * picks.
 */
int stmk_publish(struct stmk_tx *tx, stmk_ref ref)
{
	const struct stmk_change *change = stmk_changes_find(&tx->changes, ref);
	int err = stmk_tx_check_ref(tx, ref);

	if (err)
		return err;
	if (!change || change->op == STMK_OP_NONE)
		return stmk_tx_fail(tx, -EINVAL);
	/* An add or a free has no value to offer. */
	if (tx->mode != STMK_TX_FORWARD || change->op == STMK_OP_ADD || !change->data)
		return 0;
	return offer(tx, ref, change->data, change->size);
}
