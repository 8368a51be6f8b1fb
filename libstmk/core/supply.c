// SPDX-License-Identifier: MIT
/*
 * Refs for new objects. Each is handed out once, even if its transaction aborts,
 * so a ref that leaks from a failed attempt never comes to mean something else.
 */
#include <string.h>

#include "core/tx.h"

#define BATCH_MIN	8

/*
 * Reserved refs take room, which many handles must not use up in a small region. Any member may
 * have resized the region, but only one that maps the store can see that without a call.
 */
static uint32_t largest_batch(const struct stmk_region *region)
{
	const struct stmk_header *header = region->store;
	uint64_t max_bytes = (header ? READ_ONCE(header->max_bytes) : 0) ?: region->info.max_bytes;

	return caa_max(caa_min(max_bytes >> 14, (uint64_t)STMK_REFS_BATCH_MAX),
		       (uint64_t)BATCH_MIN);
}

/*
 * Moves the unused refs to the front, and fills in @refs to ask for a batch after them. The engine
 * must keep those reserved, and also the @keep refs that came just before them.
 */
static void ask(struct stmk_supply *supply, struct stmk_refs *refs, uint32_t keep)
{
	supply->len -= supply->next;
	memmove(supply->at, supply->at + supply->next, supply->len * sizeof(supply->at[0]));
	supply->next = 0;
	*refs = (struct stmk_refs){
		.refs = (uintptr_t)(supply->at + supply->len),
		.count = supply->batch,
		.keep = keep + supply->len,
	};
}

int stmk_supply_take(struct stmk_tx *tx, uint64_t *ref)
{
	struct stmk_supply *supply = &tx->supply;
	struct stmk_reserve_args args;
	int err;

	if (unlikely(supply->next == supply->len)) {
		supply->batch = caa_min(4 * supply->batch ?: BATCH_MIN, largest_batch(tx->region));
		args = (struct stmk_reserve_args){ .slot = tx->slot.id };
		ask(supply, &args.refs, supply->taken);
		err = stmk_tx_call(tx, STMK_IOC_RESERVE, &args);
		if (err)
			return stmk_tx_fail(tx, err);
		supply->len = args.refs.count;
	}
	supply->taken++;
	*ref = supply->at[supply->next++];
	return 0;
}

/*
 * If few refs are left, this fills in @refs so that the commit's ioctl brings more. The caller must
 * then add the number that came to @supply->len.
 */
void stmk_supply_order(struct stmk_tx *tx, struct stmk_refs *refs)
{
	struct stmk_supply *supply = &tx->supply;

	if (supply->len - supply->next > supply->batch / 2)
		return;
	supply->batch = caa_min(supply->batch, largest_batch(tx->region));
	ask(supply, refs, 0);
}
