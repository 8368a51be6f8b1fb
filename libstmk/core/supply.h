/* SPDX-License-Identifier: MIT */
/* Refs for new objects. */
#ifndef STMK_CORE_SUPPLY_H
#define STMK_CORE_SUPPLY_H

#include <stdint.h>
#include <linux/stmk.h>

#define STMK_REFS_BATCH_MAX	256

struct stmk_tx;

/**
 * struct stmk_supply - refs that the engine has reserved for a handle
 * @next:  the index in @at of the first ref that has not been handed out
 * @len:   how many refs @at holds
 * @taken: how many the live transaction has taken
 * @batch: how many to ask for at once
 * @at:    the refs, oldest first
 */
struct stmk_supply {
	uint32_t next;
	uint32_t len;
	uint32_t taken;
	uint32_t batch;
	uint64_t at[2 * STMK_REFS_BATCH_MAX];
};

int stmk_supply_take(struct stmk_tx *tx, uint64_t *ref);
void stmk_supply_order(struct stmk_tx *tx, struct stmk_refs *refs);

#endif
