// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "supply.h"

/* Makes the heap cover @nr_pages, and tells members how much of the store they should map. */
int stmk_supply_range(struct stmk_engine *engine, unsigned long nr_pages)
{
	int err = stmk_range_grow(&engine->range, &engine->heap, &engine->table, nr_pages);
	const struct stmk_store *store = &engine->store;

	/* The release of any link into the new part makes these visible. */
	WRITE_ONCE(engine->header->table_bytes, (u64)store->table.nr_pages << PAGE_SHIFT);
	WRITE_ONCE(engine->header->heap_bytes, (u64)store->heap.nr_pages << PAGE_SHIFT);
	return err;
}

static int fetch(struct stmk_engine *engine, const struct stmk_wants *wants)
{
	struct stmk_env *env = engine->store.env;
	void *block = NULL;
	int err = 0;

	stmk_engine_unlock(engine);
	if (wants->shown)
		stmk_env_show_pages(env);
	if (wants->pages)
		err = stmk_env_stock(env, wants->pages);
	if (wants->bytes && !err) {
		block = kvmalloc_array(wants->bytes, 1, STMK_GFP);
		err = block ? 0 : -ENOMEM;
	}
	stmk_engine_lock(engine);
	if (block)
		stmk_lock_set_spare(&engine->lock, block, wants->bytes);
	if (wants->range && !err)
		err = stmk_supply_range(engine, wants->range);
	return err;
}

/*
 * Call after a step that gave *@err and changed nothing. Returns true if the step only lacked
 * something that it could not sleep for, which has now been fetched, so that it is worth
 * taking again. If the fetch fails, *@err says why. The lock may be dropped meanwhile.
 */
bool stmk_supply(struct stmk_engine *engine, int *err)
{
	struct stmk_wants wants = engine->lock.wants;
	int ret;

	stmk_assert_locked(engine);
	if (*err != -ENOMEM || !(wants.bytes || wants.pages || wants.shown || wants.range))
		return false;
	engine->lock.wants = (struct stmk_wants){};
	ret = fatal_signal_pending(current) ? -EINTR : fetch(engine, &wants);
	if (ret)
		*err = ret;
	return !ret;
}
