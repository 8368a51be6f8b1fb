/* SPDX-License-Identifier: MIT */
/* Reading objects. Except for stmk_tx_fetch(), a failure also fails the transaction. */
#ifndef STMK_CORE_READ_H
#define STMK_CORE_READ_H

#include "core/tx.h"

int stmk_tx_fetch(struct stmk_tx *tx, uint64_t ref, uint32_t flags, struct stmk_object *object);
int stmk_tx_read(struct stmk_tx *tx, uint64_t ref, uint32_t flags, struct stmk_object *object);
int stmk_tx_peek(struct stmk_tx *tx, uint64_t ref, uint32_t *size);
int stmk_tx_see(struct stmk_tx *tx, uint64_t ref, bool lend, struct stmk_object *object);

static inline bool stmk_is_quick(uint64_t ref, uint64_t count)
{
	return STMK_REF_INDEX(ref) - STMK_NAME_BUCKETS < count;
}

/* The fast path for a transaction that logs its reads. If it fails, use stmk_tx_read(). */
static __always_inline bool stmk_tx_read_quickly(struct stmk_tx *tx, uint64_t ref,
						 struct stmk_object *object)
{
	return likely(stmk_is_quick(ref, tx->quick.logged)) &&
	       stmk_view_read_quickly(&tx->view, ref, object);
}

#endif
