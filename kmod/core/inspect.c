// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Reporting on a region. */
#include "engine.h"

void stmk_inspect_counts(struct stmk_region *region, struct stmk_counts *counts)
{
	struct stmk_slot *slot;

	mutex_lock(&region->lock);
	*counts = region->counts;
	stmk_for_each_slot(slot, region) {
		if (!slot->writable)
			continue;
		counts->aborts += READ_ONCE(slot->page->aborts);
		counts->rollbacks += READ_ONCE(slot->page->rollbacks);
	}
	counts->graph_nodes = region->graph.nodes.len;
	counts->handles = region->nr_slots[false] + region->nr_slots[true];
	counts->bytes_used = region->heap.bytes + counts->objects * sizeof(u64) +
			     stmk_readers_bytes(&region->graph.readers);
	counts->bytes_resident = (u64)(region->store.nr_used + region->store.nr_idle) << PAGE_SHIFT;
	mutex_unlock(&region->lock);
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

/* Without @refresh it is the graph of the last look, which disturbs nobody. */
int stmk_inspect_graph(struct stmk_region *region, struct stmk_list_args *args, bool refresh)
{
	u32 room = min_t(u32, args->count, 4 * (STMK_BUDGET_NODES + STMK_BUDGET_EDGES));
	struct stmk_graph_record *at = kvmalloc_array(room ?: 1, sizeof(*at), STMK_GFP);
	struct stmk_look look;
	int err = 0;

	if (!at)
		return -ENOMEM;
	mutex_lock(&region->lock);
	if (refresh) {
		stmk_look_begin(&look, region, STMK_LOOK_PRUNE);
		stmk_look_end(&look);
	}
	args->count = describe_graph(&region->graph, at, room);
	mutex_unlock(&region->lock);
	if (copy_to_user(u64_to_user_ptr(args->records), at, min(room, args->count) * sizeof(*at)))
		err = -EFAULT;
	kvfree(at);
	return err;
}
