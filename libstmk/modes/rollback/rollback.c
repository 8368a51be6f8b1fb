// SPDX-License-Identifier: MIT
/*
 * Partial rollback (Anand, Shyamasundar and Peri, "Opacity Proof for CaPR+ Algorithm").
 *
 * To the engine, a rollback is an abort followed by a new transaction, the heir. The heir repeats
 * the old reads up to the first whose version has changed, and the body resumes from a checkpoint
 * before that read. The pointers that it got from earlier reads are still valid, because a version
 * never moves.
 */
#include "core/read.h"
#include "modes/rollback/checkpoint.h"
#include "modes/rollback/rollback.h"
#include "record/record.h"
#include "util/clock.h"

struct first_read {
	uint64_t ref;
	uint64_t stamp;
};

/**
 * struct stmk_rollback - the state of a body that can be rolled back
 * @points: its checkpoints
 * @reads:  its first read of each object, in order
 * @index:  finds an element of @reads by its ref
 * @paused: an abort hook is running, so no checkpoint may be taken or returned to
 * @error:  if set, the body has been rolled back to its start, and must fail with this
 * @body:   the body
 * @arg:    its argument
 * @tries:  the attempts so far, for STMK_AUTO
 * @result: the value that the body returned
 */
struct stmk_rollback {
	struct stmk_checkpoints points;
	STMK_DECLARE_ARRAY(struct first_read, reads);
	struct stmk_index index;
	bool paused;
	int error;
	stmk_body *body;
	void *arg;
	struct stmk_tries *tries;
	int result;
};

int stmk_rollback_begin(struct stmk_tx *tx, bool again __attribute__((unused)))
{
	return stmk_tx_begin(tx, stmk_stack_is_usable() ? STMK_TX_ROLLBACK : STMK_TX_RESTART);
}

/* Begins the transaction that goes on from one that was rolled back. */
static int begin_heir(struct stmk_tx *tx)
{
	if (!stmk_view_works(&tx->view))
		return stmk_tx_begin(tx, STMK_TX_HEIR);
	WRITE_ONCE(tx->slot.page->rollbacks, tx->slot.page->rollbacks + 1);
	return stmk_tx_begin(tx, STMK_TX_ROLLBACK);
}

/* Ends the transaction if it is live, and begins its heir. */
static int renew(struct stmk_tx *tx)
{
	uint32_t taken = tx->supply.taken;
	int err;

	if (tx->live)
		stmk_tx_abort(tx);
	if (tx->deadline != STMK_NO_DEADLINE && stmk_now() >= tx->deadline)
		return -ETIMEDOUT;
	err = begin_heir(tx);
	tx->supply.taken = taken;
	tx->sleep.reads_merged = true;
	return err;
}

/* Begins the heir and repeats the reads. Sets *@fresh to how many precede the first stale one. */
static int inherit_reads(struct stmk_tx *tx, size_t *fresh)
{
	const struct stmk_rollback *rollback = tx->rollback;
	const struct first_read *read;
	struct stmk_object object;
	int err;

	do {
		err = renew(tx);
		for (*fresh = 0; !err && *fresh < rollback->reads.len; ++*fresh) {
			read = &rollback->reads.at[*fresh];
			err = stmk_tx_fetch(tx, read->ref, 0, &object);
			if (!err && object.stamp != read->stamp)
				break;
		}
	} while (err == -EAGAIN && stmk_tries_may_roll_back(rollback->tries));
	return err;
}

static void reindex(struct stmk_rollback *rollback)
{
	stmk_index_extend(&rollback->index, rollback->reads.at, sizeof(*rollback->reads.at),
			  rollback->reads.len);
}

static __attribute__((noreturn)) void roll_back(struct stmk_tx *tx)
{
	struct stmk_rollback *rollback = tx->rollback;
	struct stmk_checkpoints *points = &rollback->points;
	size_t len = points->all.len, fresh = 0;
	int err = stmk_tries_may_roll_back(rollback->tries) ? inherit_reads(tx, &fresh) : -EAGAIN;

	/* If no read is stale, the conflict was over a write. We cannot tell which, so restart. */
	if (!err && fresh == rollback->reads.len)
		err = -EAGAIN;
	while (len > 1 && (err || points->all.at[len - 1].nr_reads > fresh))
		len--;
	stmk_checkpoints_cut(points, len);
	if (!err)
		stmk_tries_rolled_back(rollback->tries, points->all.at[len - 1].nr_reads,
				       rollback->reads.len);
	rollback->error = err;
	rollback->reads.len = points->all.at[len - 1].nr_reads;
	stmk_index_empty(&rollback->index);
	reindex(rollback);

	/* Without a mapped store, reads are copies in the arena, and the restore frees some. */
	if (tx->region && !stmk_view_works(&tx->view))
		stmk_record_release(tx->recorder);
	stmk_checkpoint_restore(tx, points);
	/* If there is no heir for the abort hooks to run in, stmk_run() runs them later. */
	if (!err)
		stmk_hooks_undo(tx, points->all.at[len - 1].nr_hooks);
	stmk_checkpoint_resume(points);
}

static void unpause(struct stmk_rollback **rollback)
{
	if (*rollback)
		(*rollback)->paused = false;
}

/*
 * The hook has just been dropped, so first drop every checkpoint that was taken while it was set.
 */
static void undo_hook(struct stmk_tx *tx, const struct stmk_hook *hook)
{
	struct stmk_rollback *outermost __attribute__((cleanup(unpause))) =
		tx->rollback->paused ? NULL : tx->rollback;
	struct stmk_checkpoints *points = &tx->rollback->points;
	size_t len = points->all.len;

	while (points->all.at[len - 1].nr_hooks > tx->hooks.all.len)
		len--;
	stmk_checkpoints_cut(points, len);
	if (outermost)
		outermost->paused = true;
	if (!hook->on_commit)
		hook->fn(hook->arg);
}

static bool has_read(const struct stmk_rollback *rollback, uint64_t ref)
{
	return stmk_index_find(&rollback->index, rollback->reads.at, sizeof(*rollback->reads.at),
			       ref) != STMK_INDEX_NONE;
}

static int read_or_roll_back(struct stmk_tx *tx, uint64_t ref, struct stmk_object *object)
{
	struct stmk_rollback *rollback = tx->rollback;
	int err;

	if (!rollback->paused && !has_read(rollback, ref)) {
		if (!tx->by_kernel && stmk_view_finds_stale(&tx->view))
			roll_back(tx);
		stmk_checkpoint_take(tx, &rollback->points, rollback->reads.len);
	}
	/* We may have just been resumed, after abort hooks that made reads or failed. */
	err = tx->error ?: stmk_tx_fetch(tx, ref, 0, object);
	if (err == -EAGAIN && !rollback->paused)
		roll_back(tx);
	if (err || has_read(rollback, ref))
		return err;
	if (stmk_array_reserve(&rollback->reads, 1) ||
	    stmk_index_reserve(&rollback->index, rollback->reads.len + 1))
		return -ENOMEM;
	rollback->reads.at[rollback->reads.len++] = (struct first_read){ ref, object->stamp };
	reindex(rollback);
	return 0;
}

/* The heir goes on with the write set, so only leave_stack() drops it. */
static void keep_changes(struct stmk_tx *tx __attribute__((unused)))
{
}

static const struct stmk_mode_ops rollback_ops = {
	.read		= read_or_roll_back,
	.undo_hook	= undo_hook,
	.ended		= keep_changes,
	.has_own_stack	= true,
};

/*
 * Runs on the rollback's stack. The commit is made here too, so that if it fails the rollback does
 * not have to switch stacks.
 */
static void run_and_commit(void *arg)
{
	struct stmk_tx *tx = arg;
	struct stmk_rollback *rollback = tx->rollback;

	stmk_checkpoint_take(tx, &rollback->points, 0);
	if (rollback->error || !rollback->points.all.len) {
		tx->error = rollback->error ?: -ENOMEM;
		return;
	}
	rollback->result = rollback->body(tx, rollback->arg);
	if (!rollback->result && !tx->error)
		tx->error = stmk_tx_commit(tx);
	if (tx->error == -EAGAIN && !tx->retry)
		roll_back(tx);
}

static void leave_stack(struct stmk_tx **unwinding)
{
	struct stmk_tx *tx = *unwinding;
	struct stmk_rollback *rollback = tx->rollback;

	stmk_tx_set_ops(tx, NULL);
	if (!tx->live)
		stmk_tx_drop_changes(tx);
	stmk_checkpoints_clear(&rollback->points);
	stmk_array_clear(&rollback->reads);
	stmk_index_clear(&rollback->index);
}

static int create(struct stmk_tx *tx)
{
	struct stmk_rollback *rollback = calloc(1, sizeof(*rollback));

	if (!rollback || stmk_stack_create(&rollback->points.stack)) {
		free(rollback);
		return -ENOMEM;
	}
	stmk_checkpoints_clear(&rollback->points);
	tx->rollback = rollback;
	return 0;
}

static int run_on_stack(struct stmk_tx *tx)
{
	struct stmk_tx *unwinding __attribute__((cleanup(leave_stack))) = tx;

	stmk_stack_run(&tx->rollback->points.stack, run_and_commit, unwinding);
	return tx->rollback->result;
}

/*
 * Runs @body, and returns its value. If the transaction has ended by then, @tx->error says whether
 * it committed.
 */
int stmk_rollback_run(struct stmk_tx *tx, stmk_body *body, void *arg, struct stmk_tries *tries)
{
	/* With no stack to copy, the body runs on the caller's, and restarts. */
	if (!tx->rollback && create(tx))
		return body(tx, arg);
	stmk_tx_set_ops(tx, &rollback_ops);
	tx->rollback->body = body;
	tx->rollback->arg = arg;
	tx->rollback->tries = tries;
	tx->rollback->error = 0;
	tx->locals.floor = tx->rollback->points.stack.top;
	return run_on_stack(tx);
}

void stmk_rollback_free(struct stmk_rollback *rollback)
{
	if (!rollback)
		return;
	stmk_stack_destroy(&rollback->points.stack);
	free(rollback->points.all.at);
	free(rollback->points.copies.at);
	free(rollback->reads.at);
	free(rollback->index.places);
	free(rollback);
}
