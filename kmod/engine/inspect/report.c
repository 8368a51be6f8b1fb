// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "engine/collect/collect.h"
#include "engine/forward/depend.h"
#include "engine/transaction/conflict.h"
#include "report.h"
#include "who.h"

void stmk_report_counts(struct stmk_engine *engine, struct stmk_counts *counts)
{
	struct stmk_slot *slot;

	stmk_engine_lock(engine);
	*counts = engine->counts;
	stmk_for_each_slot(slot, engine) {
		if (!slot->writable)
			continue;
		counts->aborts += READ_ONCE(slot->page->aborts);
		counts->rollbacks += READ_ONCE(slot->page->rollbacks);
	}
	counts->max_bytes = stmk_store_max_bytes(&engine->store);
	counts->graph_nodes = engine->graph.nodes.len;
	counts->handles = engine->slots.nr_open[false] + engine->slots.nr_open[true];
	counts->bytes_used = engine->heap.bytes + counts->objects * sizeof(u64) +
			     stmk_readers_bytes(&engine->graph.readers);
	counts->bytes_resident = (u64)(engine->store.nr_used + engine->store.nr_idle) << PAGE_SHIFT;
	counts->bytes_held = stmk_old_held(&engine->old) + stmk_graph_bytes(&engine->graph) +
			     (engine->forwarding ? engine->forwarding->bytes : 0);
	counts->bytes_data = engine->heap.bytes - counts->bytes_held +
			     (counts->objects + engine->old.frees) * sizeof(u64);
	stmk_engine_unlock(engine);
}

/* Completes the counts with what takes a census. If there is no memory for one, names nobody. */
void stmk_report_held(struct stmk_engine *engine, struct stmk_counts *counts)
{
	u32 count = 0, i;
	struct stmk_holder_record *holders = stmk_who_holds(engine, &count);

	if (IS_ERR(holders))
		return;
	for (i = 0; i < count; i++) {
		counts->bytes_held += holders[i].ref_bytes;
		if (holders[i].bytes <= counts->holder_bytes)
			continue;
		counts->holder_bytes = holders[i].bytes;
		counts->holder_pid = holders[i].pid;
	}
	kvfree(holders);
}

static u32 describe_graph(const struct stmk_graph *graph, struct stmk_graph_record *at, u32 room)
{
	const struct stmk_node *node;
	const struct stmk_edge *edge;
	u32 len = 0, i, from, cell;

	for (i = 0; i < graph->nodes.len; i++) {
		from = graph->nodes.at[i].node;
		node = stmk_node(graph, from);
		if (len++ < room)
			at[len - 1] = (struct stmk_graph_record){
				.began = node->began,
				.stamp = node->stamp,
				.from = from,
				.pid = node->pid,
				.mode = node->mode,
				.live = node->flags & STMK_NODE_LIVE,
			};
		for (cell = node->edges; cell; cell = edge->next) {
			edge = stmk_edge(graph, cell);
			if (len++ < room)
				at[len - 1] = (struct stmk_graph_record){
					.ref = edge->ref,
					.from = from,
					.to = edge->to & ~STMK_EDGE_KIND,
					.kind = edge->to & STMK_EDGE_KIND,
				};
		}
	}
	return len;
}

/* Without @refresh it makes no look, and gives the graph as of the last one. */
int stmk_report_graph(struct stmk_engine *engine, struct stmk_list_args *args, bool refresh)
{
	u32 room = min_t(u32, args->count, 4 * (STMK_BUDGET_NODES + STMK_BUDGET_EDGES));
	struct stmk_graph_record *at = kvmalloc_array(room ?: 1, sizeof(*at), STMK_GFP);
	struct stmk_look look;
	int err = 0;

	if (!at)
		return -ENOMEM;
	stmk_engine_lock(engine);
	if (refresh) {
		stmk_look_begin(&look, engine, STMK_LOOK_PRUNE);
		stmk_look_end(&look);
		stmk_collect_defer(engine);
	}
	args->count = describe_graph(&engine->graph, at, room);
	stmk_engine_unlock(engine);
	if (copy_to_user(u64_to_user_ptr(args->records), at, min(room, args->count) * sizeof(*at)))
		err = -EFAULT;
	kvfree(at);
	return err;
}

/* Gives the caller as many of the @count records as fit, and frees them. */
static int put_list(struct stmk_list_args *args, void *records, u32 count, size_t size)
{
	size_t bytes = min(args->count, count) * size;
	int err = 0;

	if (bytes && copy_to_user(u64_to_user_ptr(args->records), records, bytes))
		err = -EFAULT;
	args->count = count;
	kvfree(records);
	return err;
}

int stmk_report_conflicts(struct stmk_engine *engine, struct stmk_list_args *args)
{
	struct stmk_conflict_record *copy = kmalloc(sizeof(engine->conflicts), STMK_GFP);
	u32 id;

	if (!copy)
		return -ENOMEM;
	stmk_engine_lock(engine);
	for (id = 0; id < engine->slots.by_id.len; id++) {
		if (engine->slots.by_id.at[id])
			stmk_conflict_gather(engine->slots.by_id.at[id]);
		stmk_engine_relax(engine);
	}
	memcpy(copy, engine->conflicts, sizeof(engine->conflicts));
	stmk_engine_unlock(engine);
	return put_list(args, copy, STMK_NR_CAUSES, sizeof(*copy));
}

int stmk_report_who(struct stmk_engine *engine, struct stmk_list_args *args)
{
	u32 count = 0;
	struct stmk_who_record *who = stmk_who(engine, &count);

	return IS_ERR(who) ? PTR_ERR(who) : put_list(args, who, count, sizeof(*who));
}

int stmk_report_holders(struct stmk_engine *engine, struct stmk_list_args *args)
{
	u32 count = 0;
	struct stmk_holder_record *holders = stmk_who_holds(engine, &count);

	if (IS_ERR(holders))
		return PTR_ERR(holders);
	return put_list(args, holders, count, sizeof(*holders));
}
