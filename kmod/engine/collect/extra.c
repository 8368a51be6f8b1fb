// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Old versions lie among the data, and cannot be moved. So their room is no place of its own.
 * Instead the store's limit rises by as much as they take, and falls as they are freed.
 */
#include "extra.h"

static unsigned long held_pages(const struct stmk_engine *engine)
{
	return PAGE_ALIGN(stmk_old_held(&engine->old)) >> PAGE_SHIFT;
}

/*
 * For a call that lacks room for @use. One that adds no data needs room only for the versions
 * that it will make old, and so may have all of it. Returns whether there is more room now.
 */
bool stmk_extra_raise(struct stmk_engine *engine, enum stmk_use use)
{
	unsigned long most = engine->collector.max_held_pages, pages = held_pages(engine);

	stmk_assert_locked(engine);
	pages = use == STMK_USE_GROW || !pages ? min(pages, most) : most;
	if (pages <= engine->store.extra_pages)
		return false;
	engine->store.extra_pages = pages;
	return true;
}

static unsigned long pages_under(const struct stmk_store *store, enum stmk_use use,
				 unsigned long taken)
{
	unsigned long limit = stmk_store_limit(store, use);

	return limit - min(limit, taken);
}

/*
 * Pages that old versions shared with data are still in use, and must not eat the headroom.
 * Those that they have left empty count until they are given back.
 */
void stmk_extra_lower(struct stmk_engine *engine)
{
	struct stmk_store *store = &engine->store;

	stmk_assert_locked(engine);
	if (store->extra_pages <= held_pages(engine))
		return;
	store->extra_pages -=
		min3(store->extra_pages - held_pages(engine),
		     pages_under(store, STMK_USE_GROW, store->nr_used),
		     pages_under(store, STMK_USE_LIVE, store->nr_used + store->nr_idle));
}
