// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Making and unmaking a region. */
#include "engine.h"

/* Checks what the caller asked for, and fills in the defaults. */
int stmk_region_check(struct stmk_open_args *args)
{
	if (args->reserved || args->mode & ~0777U || args->order > STMK_REGION_UNORDERED ||
	    args->flags & ~(STMK_OPEN_CREATE | STMK_OPEN_EXCL | STMK_OPEN_RDONLY |
			    STMK_OPEN_TEMPORARY))
		return -EINVAL;
	if (args->flags & STMK_OPEN_EXCL && !(args->flags & STMK_OPEN_CREATE))
		return -EINVAL;
	args->mode = args->mode ?: 0600;
	args->max_bytes = args->max_bytes ?: STMK_REGION_DEFAULT;
	if (args->max_bytes < STMK_REGION_MIN)
		return -EINVAL;
	return args->max_bytes > STMK_REGION_MAX ? -EFBIG : 0;
}

struct stmk_region *stmk_region_create(struct stmk_env *env, u64 max_bytes, u32 order)
{
	struct stmk_region *region = kzalloc(sizeof(*region), STMK_GFP);
	int err;

	if (!region)
		return ERR_PTR(-ENOMEM);
	mutex_init(&region->lock);
	INIT_LIST_HEAD(&region->slots);
	INIT_LIST_HEAD(&region->lease.queue);
	stmk_event_init(&region->turns);
	stmk_graph_init(&region->graph, &region->heap, order == STMK_REGION_REAL_TIME);
	region->order = order;
	region->blind.from = STMK_NEVER;

	err = stmk_store_init(&region->store, env, max_bytes);
	err = err ?: stmk_heap_init(&region->heap, &region->store);
	err = err ?: stmk_table_init(&region->table, &region->store);
	if (err) {
		stmk_region_destroy(region);
		return ERR_PTR(err);
	}
	region->header = stmk_store_at(&region->store, 0);
	region->gate = stmk_env_book_fence(env) ? 0 : STMK_GATE_FENCE;
	region->header->gate = region->gate;
	region->header->table = (u64)region->store.table << PAGE_SHIFT;
	region->header->heap = (u64)region->store.heap << PAGE_SHIFT;
	region->header->nr_entries = stmk_table_entries(&region->table);
	return region;
}

/* Every slot has been closed, and the background will not come again. */
void stmk_region_destroy(struct stmk_region *region)
{
	struct stmk_plan *plan = &region->collector.plan;
	struct stmk_slot *slot, *next;

	list_for_each_entry_safe(slot, next, &region->slots, link)
		stmk_slot_free(slot);
	kvfree(region->forwarding);
	stmk_vec_free(&region->by_id);
	stmk_vec_free(&region->journal.commits);
	stmk_vec_free(&region->journal.writes);
	stmk_vec_free(&region->collector.dirty);
	stmk_vec_free(&plan->stamps);
	stmk_vec_free(&plan->followers);
	stmk_vec_free(&plan->bits);
	stmk_graph_destroy(&region->graph);
	stmk_table_destroy(&region->table);
	stmk_heap_destroy(&region->heap);
	stmk_store_destroy(&region->store);
	mutex_destroy(&region->lock);
	kfree(region);
}

void stmk_region_describe(const struct stmk_region *region, struct stmk_open_args *args)
{
	args->max_bytes = (u64)region->store.max_pages << PAGE_SHIFT;
	args->order = region->order;
	args->store_bytes = (u64)region->store.nr_pages << PAGE_SHIFT;
	args->slot_bytes = STMK_SLOT_BYTES;
	args->layout = STMK_LAYOUT;
}
