// SPDX-License-Identifier: GPL-2.0 OR MIT
/* What a slot holds besides old versions, and the sums for each process. */
#include "engine/forward/depend.h"
#include "holders.h"

/* Refs are used oldest first, so a search finds how many are left without passing them all. */
static u64 count_reserved(const struct stmk_slot *slot)
{
	const struct stmk_reserved *own = &slot->reserved;
	u32 low = 0, high = own->refs.len, mid;

	while (low < high) {
		mid = (low + high) / 2;
		if (stmk_is_reserved(&slot->engine->table, own->refs.at[mid], slot->id))
			high = mid;
		else
			low = mid + 1;
	}
	return own->refs.len - low;
}

static u32 offer_bytes(const struct stmk_slot *slot, const struct stmk_offer *offer)
{
	return offer ? stmk_old_bytes(stmk_version(&slot->engine->store, offer->cell)) : 0;
}

/* Whether finished transactions stay in the graph because of the live one with @node. */
static bool has_window(const struct stmk_engine *engine, const struct stmk_node *node)
{
	if (stmk_is_laggard(node))
		return node->horizon <= node->limit;
	return node->mode == STMK_TX_REORDER && engine->collector.plan.blind_from != STMK_NEVER;
}

/* Fills in all but the old versions. @node is that of the slot's live transaction, or NULL. */
void stmk_holding_describe(struct stmk_holding *holding, const struct stmk_slot *slot,
			   const struct stmk_node *node)
{
	const struct stmk_access *access = slot->forwarder ? slot->forwarder->accesses : NULL;
	const struct stmk_graph *graph = &slot->engine->graph;
	struct stmk_holder_record *record = &holding->record;

	stmk_assert_locked(slot->engine);
	record->pid = stmk_env_pid(slot);
	record->handles = 1;
	record->ref_bytes = count_reserved(slot) * sizeof(u64);
	if (node) {
		record->read_bytes = stmk_node_bytes(node) - STMK_NODE_BYTES;
		record->node_bytes = slot->tracked.cell ? STMK_NODE_BYTES : 0;
	}
	if (node && has_window(slot->engine, node))
		holding->window_bytes = stmk_graph_bytes_with(graph, graph->nr_finished_reads) -
					record->node_bytes;
	if (slot->sleeper.node) {
		node = stmk_node(graph, slot->sleeper.node);
		record->read_bytes += stmk_node_bytes(node) - STMK_NODE_BYTES;
		record->node_bytes += STMK_NODE_BYTES;
	}
	for (; access; access = access->next)
		record->forwarded_bytes += offer_bytes(slot, access->offer) +
					   offer_bytes(slot, access->taken);
}

/* Adds another handle of the same process. Its old versions are for the caller to add. */
void stmk_holding_add(struct stmk_holding *sum, const struct stmk_holding *more)
{
	sum->record.handles += more->record.handles;
	sum->record.read_bytes += more->record.read_bytes;
	sum->record.node_bytes += more->record.node_bytes;
	sum->record.ref_bytes += more->record.ref_bytes;
	sum->record.forwarded_bytes += more->record.forwarded_bytes;
	sum->window_bytes = max(sum->window_bytes, more->window_bytes);
}

struct stmk_holder_record stmk_holding_total(const struct stmk_holding *sum)
{
	struct stmk_holder_record record = sum->record;

	record.node_bytes += sum->window_bytes;
	record.bytes = record.version_bytes + record.read_bytes + record.node_bytes +
		       record.ref_bytes + record.forwarded_bytes;
	return record;
}
