// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Making and unmaking a region. */
#include "collect/collect.h"
#include "engine.h"
#include "forward/forward.h"
#include "order/footprint.h"
#include "transaction/gate.h"
#include "transaction/slot.h"
#include "transaction/supply.h"
#include "wait/lease.h"
#include "wait/wake.h"

/* Checks what the caller asked for, and fills in the defaults. */
int stmk_engine_check(struct stmk_open_args *args)
{
	if (args->mode & ~0777U || args->order > STMK_REGION_UNORDERED ||
	    args->flags & ~(STMK_OPEN_CREATE | STMK_OPEN_EXCL | STMK_OPEN_RDONLY |
			    STMK_OPEN_TEMPORARY))
		return -EINVAL;
	if (args->flags & STMK_OPEN_EXCL && !(args->flags & STMK_OPEN_CREATE))
		return -EINVAL;
	if (args->max_held_bytes &&
	    (args->max_held_bytes < STMK_REGION_MIN || args->max_held_bytes > STMK_REGION_MAX))
		return -EINVAL;
	args->mode = args->mode ?: 0600;
	args->max_bytes = args->max_bytes ?: STMK_REGION_DEFAULT;
	if (args->max_bytes < STMK_REGION_MIN)
		return -EINVAL;
	return args->max_bytes > STMK_REGION_MAX ? -EFBIG : 0;
}

static int init_store(struct stmk_engine *engine, struct stmk_env *env, u64 max_bytes)
{
	struct stmk_store *store = &engine->store;
	struct stmk_header *header = stmk_store_init(store, env, &engine->lock, max_bytes);
	int err;

	stmk_heap_init(&engine->heap, store);
	stmk_table_init(&engine->table, store);
	if (IS_ERR(header))
		return PTR_ERR(header);
	engine->header = header;
	header->table = stmk_area_mapped(&store->table, 0);
	header->heap = stmk_area_mapped(&store->heap, 0);
	header->nr_entries = (header->heap - header->table) / sizeof(u64);
	header->max_bytes = stmk_store_max_bytes(store);

	/* Nobody else can reach it yet, but the layers assert that the lock is held. */
	stmk_engine_lock(engine);
	err = stmk_supply_range(engine, store->max_pages + 1);
	if (!err)
		stmk_gate_init(engine);
	stmk_engine_unlock(engine);
	return err;
}

struct stmk_engine *stmk_engine_create(struct stmk_env *env, const struct stmk_open_args *args)
{
	struct stmk_engine *engine = kzalloc(sizeof(*engine), STMK_GFP);
	int err;

	if (!engine)
		return ERR_PTR(-ENOMEM);
	stmk_mutex_init(&engine->lock.mutex);
	INIT_LIST_HEAD(&engine->slots.all);
	INIT_LIST_HEAD(&engine->slots.to_wake);
	stmk_lease_init(&engine->lease);
	stmk_wake_init(&engine->waits);
	stmk_graph_init(&engine->graph, &engine->heap, args->order == STMK_REGION_REAL_TIME);
	INIT_LIST_HEAD(&engine->order.footprints);
	engine->order.kind = args->order;
	engine->collector.max_held_pages = args->max_held_bytes >> PAGE_SHIFT;
	engine->order.blind_from = STMK_NEVER;

	err = init_store(engine, env, args->max_bytes);
	if (!err)
		return engine;
	stmk_engine_destroy(engine);
	return ERR_PTR(err);
}

/* Every slot has been closed, and the background will not come again. */
void stmk_engine_destroy(struct stmk_engine *engine)
{
	struct stmk_slot *slot, *next;

	list_for_each_entry_safe(slot, next, &engine->slots.all, link) {
		stmk_footprint_destroy(&slot->footprint);
		stmk_slot_free(slot);
	}
	stmk_forward_destroy(engine);
	stmk_collect_destroy(engine);
	stmk_vec_free(NULL, &engine->slots.by_id);
	stmk_vec_free(NULL, &engine->journal.commits);
	stmk_vec_free(NULL, &engine->journal.writes);
	stmk_graph_destroy(&engine->graph);
	stmk_heap_destroy(&engine->heap);
	stmk_store_destroy(&engine->store);
	stmk_range_destroy(&engine->range);
	kvfree(engine->lock.spare);
	stmk_mutex_destroy(&engine->lock.mutex);
	kfree(engine);
}

/* The host calls this some time after stmk_env_defer(). */
void stmk_engine_idle(struct stmk_engine *engine)
{
	stmk_collect_idle(engine);
}

/* The host calls this at the time that was given to stmk_env_set_alarm(). */
void stmk_engine_alarm(struct stmk_engine *engine)
{
	stmk_engine_lock(engine);
	stmk_wake_alarm(engine);
	stmk_engine_unlock(engine);
}

void stmk_engine_describe(const struct stmk_engine *engine, struct stmk_open_args *args)
{
	args->max_bytes = stmk_store_max_bytes(&engine->store);
	args->max_held_bytes = (u64)engine->collector.max_held_pages << PAGE_SHIFT;
	args->order = engine->order.kind;
	args->store_bytes = stmk_area_mapped(&engine->store.heap,
					     (u64)engine->store.range << PAGE_SHIFT);
	args->slot_bytes = STMK_SLOT_BYTES;
	args->layout = STMK_LAYOUT;
}
