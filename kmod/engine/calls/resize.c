// SPDX-License-Identifier: GPL-2.0 OR MIT
/* STMK_IOC_RESIZE. */
#include "calls.h"
#include "engine/collect/collect.h"
#include "engine/transaction/supply.h"

/*
 * A region may shrink only so far that it keeps its headroom. The size is read without the
 * lock, so one that is refused must never be stored, even for a moment.
 */
static int set_max_pages(struct stmk_engine *engine, unsigned long pages)
{
	struct stmk_store *store = &engine->store;
	/* Data may not have the room that is set aside for held versions. */
	unsigned long aside = stmk_old_room_left(&engine->old, store) >> PAGE_SHIFT;

	stmk_assert_locked(engine);
	if (pages < store->max_pages &&
	    store->nr_used + aside > stmk_store_limit_at(store, pages, STMK_USE_GROW))
		return -EBUSY;
	WRITE_ONCE(store->max_pages, pages);
	WRITE_ONCE(engine->header->max_bytes, stmk_store_max_bytes(store));
	return 0;
}

int stmk_call_resize(struct stmk_engine *engine, u64 max_bytes)
{
	unsigned long pages = stmk_store_pages(max_bytes);
	int err;

	if (pages > engine->store.range)
		return -ENOMEM;
	stmk_engine_lock(engine);
	err = stmk_supply_range(engine, pages + 1) ?: set_max_pages(engine, pages);
	if (err == -EBUSY) {
		stmk_engine_unlock(engine);
		stmk_collect_all(engine, STMK_LOOK_STRICT);
		stmk_engine_lock(engine);
		err = set_max_pages(engine, pages);
	}
	stmk_collect_trim(engine, 0);
	stmk_engine_unlock(engine);
	return err;
}
