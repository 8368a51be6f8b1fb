/* SPDX-License-Identifier: MIT */
/* Recovering from a body that a forwarded value has sent astray. */
#ifndef STMK_MODES_FORWARD_ZOMBIE_H
#define STMK_MODES_FORWARD_ZOMBIE_H

#include "core/state.h"

/* Call when the running body is forwarded its first value. */
void stmk_zombie_watch(struct stmk_tx *tx);
int stmk_zombie_run(struct stmk_tx *tx, stmk_body *body, void *arg, struct stmk_tries *tries);

#endif
