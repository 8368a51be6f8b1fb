/* SPDX-License-Identifier: MIT */
/* The way into the modes that have code of their own in the library. */
#ifndef STMK_MODES_MODES_H
#define STMK_MODES_MODES_H

#include "core/tx.h"

/**
 * struct stmk_mode_entry - how to start in a mode; both are NULL if it needs nothing special
 * @begin: begins a transaction, in place of stmk_tx_begin(). @again says that it is for a body
 *         that has just lost. The transaction may get another mode than the one asked for.
 * @run:   calls the outermost body, and returns its value
 *
 * From then on the core reaches the mode through the operations of core/mode.h.
 */
struct stmk_mode_entry {
	int (*begin)(struct stmk_tx *tx, bool again);
	int (*run)(struct stmk_tx *tx, stmk_body *body, void *arg, struct stmk_tries *tries);
};

/* Indexed by STMK_TX_*. */
extern const struct stmk_mode_entry stmk_modes[STMK_TX_SNAPSHOT + 1]
	__attribute__((visibility("hidden")));

#endif
