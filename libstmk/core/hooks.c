// SPDX-License-Identifier: MIT
/* What to do once work is committed, or undone. */
#include "core/tx.h"
#include "util/thread.h"

/*
 * Even a transaction that has failed accepts hooks, since the caller may rely on an abort hook to
 * clean up.
 */
static int add_hook(struct stmk_tx *tx, void (*fn)(void *arg), void *arg, bool on_commit)
{
	struct stmk_hook *hook;
	bool was_busy;

	if (!fn || !tx->live || !tx->region)
		return stmk_tx_fail(tx, -EINVAL);
	/*
	 * That includes a zombie, and a signal handler may be about to jump out of it. That must
	 * not happen inside realloc().
	 */
	was_busy = stmk_thread_begin_busy();
	hook = stmk_array_push(&tx->hooks.all);
	if (hook)
		*hook = (struct stmk_hook){ fn, arg, on_commit };
	stmk_thread_end_busy(was_busy);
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

/* Drops all but the first @keep hooks, newest first, and runs each dropped abort hook. */
void stmk_hooks_undo(struct stmk_tx *tx, size_t keep)
{
	struct stmk_hook hook;

	while (tx->hooks.all.len > keep) {
		hook = tx->hooks.all.at[--tx->hooks.all.len];
		if (stmk_mode_has(tx, undo_hook))
			tx->ops->undo_hook(tx, &hook);
		else if (!hook.on_commit)
			hook.fn(hook.arg);
	}
}

static void free_hooks(struct stmk_hooks *hooks)
{
	free(hooks->all.at);
}

void stmk_hooks_run(struct stmk_hooks taken, bool committed)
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

struct stmk_hooks stmk_hooks_take(struct stmk_tx *tx)
{
	struct stmk_hooks hooks = tx->hooks;

	tx->hooks = (struct stmk_hooks){};
	return hooks;
}

void stmk_hooks_finish(struct stmk_tx *tx, bool committed)
{
	stmk_hooks_run(stmk_hooks_take(tx), committed);
}
