/* SPDX-License-Identifier: MIT */
/* The functions that stmk_on_commit() and stmk_on_abort() have set. */
#ifndef STMK_CORE_HOOKS_H
#define STMK_CORE_HOOKS_H

#include "util/array.h"

struct stmk_tx;

struct stmk_hook {
	void (*fn)(void *arg);
	void *arg;
	bool on_commit;
};

struct stmk_hooks {
	STMK_DECLARE_ARRAY(struct stmk_hook, all);
};

/* Removes all the hooks from the handle, so that they can use it or close it while they run. */
struct stmk_hooks stmk_hooks_take(struct stmk_tx *tx);
/* Runs those of the @taken hooks that suit the outcome, and frees them all. */
void stmk_hooks_run(struct stmk_hooks taken, bool committed);
void stmk_hooks_finish(struct stmk_tx *tx, bool committed);
void stmk_hooks_undo(struct stmk_tx *tx, size_t keep);

#endif
