/* SPDX-License-Identifier: MIT */
/* Changing objects. A failure also fails the transaction. */
#ifndef STMK_CORE_WRITE_H
#define STMK_CORE_WRITE_H

#include "core/state.h"

int stmk_tx_copy(struct stmk_tx *tx, uint64_t ref, size_t size, struct stmk_change **change);
int stmk_tx_replace(struct stmk_tx *tx, uint64_t ref, size_t size, void **data);

#endif
