/* SPDX-License-Identifier: MIT */
/* Changing objects. A failure also fails the transaction. */
#ifndef STMK_CORE_WRITE_H
#define STMK_CORE_WRITE_H

#include "core/adds.h"
#include "core/state.h"

int stmk_tx_copy(struct stmk_tx *tx, uint64_t ref, size_t size, struct stmk_change **change);
int stmk_tx_replace(struct stmk_tx *tx, uint64_t ref, size_t size, const void *from, size_t count,
		    void **data);
void stmk_change_merge_adds(struct stmk_change *change);

/* For a change that holds no private copy. */
static inline size_t stmk_change_nr_adds(const struct stmk_change *change)
{
	return change->size / sizeof(struct stmk_addend);
}

#endif
