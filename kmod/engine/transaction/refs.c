// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "refs.h"
#include "supply.h"

/* How many refs one call reserves, and how many a slot may hold. */
#define RESERVE_BATCH	(STMK_BOUNCE_BYTES / sizeof(u64))
#define RESERVE_MAX	(2 * STMK_WRITES_MAX)
/* How many it gives up before it lets others have the lock. */
#define RELEASE_BATCH	4096

/*
 * Gives up all but the newest @keep. Those that no commit has created are void for ever.
 * It drops the lock between batches.
 */
void stmk_refs_release(struct stmk_slot *slot, u32 keep)
{
	struct stmk_table *table = &slot->engine->table;
	struct stmk_reserved *own = &slot->reserved;
	u32 drop = own->refs.len - min(keep, own->refs.len), i;

	stmk_assert_locked(slot->engine);
	if (!drop)
		return;
	for (i = 0; i < drop; i++) {
		if (stmk_is_reserved(table, own->refs.at[i], slot->id))
			stmk_table_release(table, lower_32_bits(own->refs.at[i]));
		if (i % RELEASE_BATCH == RELEASE_BATCH - 1)
			stmk_engine_relax(slot->engine);
	}
	own->refs.len -= drop;
	memmove(own->refs.at, own->refs.at + drop, own->refs.len * sizeof(u64));
}

/* Reserves new refs into the bounce buffer, or the refs that are @given there. Gives how many. */
static int try_batch(struct stmk_slot *slot, u32 count, bool given)
{
	struct stmk_reserved *own = &slot->reserved;
	struct stmk_engine *engine = slot->engine;
	u64 *batch = slot->staging.bounce;
	int got;

	if (own->refs.len + count > RESERVE_MAX)
		return -E2BIG;
	if (stmk_vec_reserve(&engine->lock, &own->refs, count))
		return -ENOMEM;
	got = given ? stmk_table_claim(&engine->table, slot->id, batch, count) :
		      stmk_table_reserve(&engine->table, slot->id, batch, count);
	if (got > 0) {
		memcpy(own->refs.at + own->refs.len, batch, got * sizeof(u64));
		own->refs.len += got;
		own->claims |= given;
	}
	return got;
}

static int reserve_batch(struct stmk_slot *slot, u32 count, u32 keep, bool given)
{
	int got;

	stmk_engine_lock(slot->engine);
	stmk_refs_release(slot, keep);
	do {
		got = try_batch(slot, count, given);
	} while (stmk_supply(slot->engine, &got));
	stmk_engine_unlock(slot->engine);
	return got;
}

/* Gives the caller new refs. On failure @refs is as it was. */
int stmk_refs_reserve(struct stmk_slot *slot, struct stmk_refs *refs)
{
	int got = reserve_batch(slot, min_t(u32, refs->count, RESERVE_BATCH), refs->keep, false);

	if (got < 0)
		return got;
	if (copy_to_user(u64_to_user_ptr(refs->refs), slot->staging.bounce, got * sizeof(u64)))
		return -EFAULT;
	refs->count = got;
	return 0;
}

/* Reserves the refs that the caller names, as a restore must. */
int stmk_refs_claim(struct stmk_slot *slot, struct stmk_refs *refs)
{
	u32 count = min_t(u32, refs->count, RESERVE_BATCH);
	int got;

	if (copy_from_user(slot->staging.bounce, u64_to_user_ptr(refs->refs), count * sizeof(u64)))
		return -EFAULT;
	got = reserve_batch(slot, count, refs->keep, true);
	if (got < 0)
		return got;
	refs->count = got;
	return 0;
}
