// SPDX-License-Identifier: GPL-2.0 OR MIT
/* STMK_IOC_RESIZE. */
#include "calls.h"
#include "engine/collect/collect.h"
#include "engine/transaction/supply.h"

/* A region may shrink only so far that it keeps its headroom. */
static int set_max_pages(struct stmk_store *store, unsigned long pages)
{
	unsigned long before = store->max_pages;

	store->max_pages = pages;
	if (pages >= before || store->nr_used <= stmk_store_limit(store, STMK_USE_GROW))
		return 0;
	store->max_pages = before;
	return -EBUSY;
}

int stmk_call_resize(struct stmk_engine *engine, u64 max_bytes)
{
	unsigned long pages = stmk_store_pages(max_bytes);
	int err;

	if (pages > engine->store.range)
		return -ENOMEM;
	stmk_engine_lock(engine);
	err = stmk_supply_range(engine, pages + 1) ?: set_max_pages(&engine->store, pages);
	if (err == -EBUSY) {
		stmk_engine_unlock(engine);
		stmk_collect_all(engine, STMK_LOOK_STRICT);
		stmk_engine_lock(engine);
		err = set_max_pages(&engine->store, pages);
	}
	stmk_collect_trim(engine, 0);
	stmk_engine_unlock(engine);
	return err;
}
