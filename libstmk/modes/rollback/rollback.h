/* SPDX-License-Identifier: MIT */
/* STMK_ROLLBACK, which resumes a body at its first stale read. */
#ifndef STMK_MODES_ROLLBACK_ROLLBACK_H
#define STMK_MODES_ROLLBACK_ROLLBACK_H

#include "core/state.h"

int stmk_rollback_begin(struct stmk_tx *tx, bool again);
int stmk_rollback_run(struct stmk_tx *tx, stmk_body *body, void *arg, struct stmk_tries *tries);
void stmk_rollback_free(struct stmk_rollback *rollback);

#endif
