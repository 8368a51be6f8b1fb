// SPDX-License-Identifier: MIT
/* What to do once work is committed, or undone. */
#include "registry.h"
#include "tx.h"

/* A transaction that has failed takes hooks too: its abort hooks are the caller's clean-up. */
static int add_hook(struct stmk_tx *tx, void (*fn)(void *arg), void *arg, bool on_commit)
{
	struct stmk_hook *hook;

	if (!fn || !tx->live || !tx->region)
		return stmk_tx_fail(tx, -EINVAL);
	/* So a zombie can still get here when it is about to be abandoned. */
	WRITE_ONCE(stmk_thread.busy, true);
	cmm_barrier();
	hook = stmk_array_push(&tx->hooks.all);
	if (hook)
		*hook = (struct stmk_hook){ fn, arg, on_commit };
	cmm_barrier();
	WRITE_ONCE(stmk_thread.busy, false);
	return hook ? 0 : stmk_tx_fail(tx, -ENOMEM);
}

int stmk_on_commit(struct stmk_tx *tx, void (*fn)(void *arg), void *arg)
{
	return add_hook(tx, fn, arg, true);
}

int stmk_on_abort(struct stmk_tx *tx, void (*fn)(void *arg), void *arg)
{
	return add_hook(tx, fn, arg, false);
}

/* Drops all but the first @keep, and runs the abort hooks among them, newest first. */
void stmk_hooks_undo(struct stmk_tx *tx, size_t keep)
{
	struct stmk_hook hook;

	while (tx->hooks.all.len > keep) {
		hook = tx->hooks.all.at[--tx->hooks.all.len];
		if (tx->rollback)
			stmk_rollback_call_hook(tx, &hook);
		else if (!hook.on_commit)
			hook.fn(hook.arg);
	}
}

static void free_hooks(struct stmk_hooks *hooks)
{
	free(hooks->all.at);
}

static void run_hooks(struct stmk_hooks taken, bool committed)
{
	struct stmk_hooks hooks __attribute__((cleanup(free_hooks))) = taken;
	unsigned long forks = stmk_forks;
	const struct stmk_hook *hook;
	size_t i;

	for (i = 0; i < hooks.all.len && forks == stmk_forks; i++) {
		hook = &hooks.all.at[committed ? i : hooks.all.len - 1 - i];
		if (hook->on_commit == committed)
			hook->fn(hook->arg);
	}
}

static struct stmk_hooks take_hooks(struct stmk_tx *tx)
{
	struct stmk_hooks hooks = tx->hooks;

	tx->hooks = (struct stmk_hooks){};
	return hooks;
}

void stmk_hooks_finish(struct stmk_tx *tx, bool committed)
{
	run_hooks(take_hooks(tx), committed);
}

/* The same, but it first releases the caller's hold, so that the hooks can run on the handle. */
void stmk_hooks_finish_last(struct stmk_tx *tx, bool committed)
{
	struct stmk_hooks hooks = take_hooks(tx);

	stmk_tx_release(&tx);
	run_hooks(hooks, committed);
}
