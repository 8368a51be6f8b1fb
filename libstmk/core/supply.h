/* SPDX-License-Identifier: MIT */
/* Refs for new objects. */
#ifndef STMK_CORE_SUPPLY_H
#define STMK_CORE_SUPPLY_H

#include <stdint.h>
#include <linux/stmk.h>

#define STMK_REFS_BATCH_MAX	256

struct stmk_tx;

/**
 * struct stmk_supply - refs that the kernel has reserved for a handle
 * @next:  the first in @at that no transaction has taken
 * @len:   and the end of them
 * @taken: by this transaction
 * @batch: how many to ask for
 * @at:    oldest first
 */
struct stmk_supply {
	uint32_t next;
	uint32_t len;
	uint32_t taken;
	uint32_t batch;
	uint64_t at[2 * STMK_REFS_BATCH_MAX];
};

int stmk_supply_take(struct stmk_tx *tx, uint64_t *ref);
void stmk_supply_order(struct stmk_supply *supply, struct stmk_refs *refs);

#endif
