/* SPDX-License-Identifier: MIT */
/* Waiting for a change to something that was read. */
#ifndef STMK_RUN_WAIT_H
#define STMK_RUN_WAIT_H

#include <stmk.h>

int stmk_tx_wait(struct stmk_tx *tx, uint64_t deadline);

#endif
