// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Recounts a region from its links. The KUnit tests and the engine's fuzzer share this. */
#include "audit.h"
#include "engine/forward/depend.h"

#define require(cond) do { if (!(cond)) tally->broken = #cond; } while (0)

struct tally {
	const char *broken;
	u64 heap_bytes;
	u64 objects;
	u64 old_versions;
	u64 old_bytes;
	u64 with_old;
	u64 edges;
	u64 reads;
};

static void count_versions(const struct stmk_engine *engine, u32 latest, struct tally *tally)
{
	const struct stmk_version *version;
	u32 cell;

	for (cell = latest; cell && !tally->broken; cell = version->older) {
		version = stmk_version(&engine->store, cell);
		require(version->stamp && version->stamp <= engine->clock);
		require(version->size <= STMK_OBJECT_MAX);
		tally->heap_bytes += stmk_heap_round(stmk_version_bytes(version->size));
		if (cell == latest) {
			tally->with_old += version->older || !version->size;
			continue;
		}
		/* Nothing is placed after a free. */
		require(version->size);
		tally->old_bytes += stmk_old_bytes(version);
		tally->old_versions++;
		/* Which also ends a loop. */
		require(tally->old_versions <= engine->counts.old_versions);
	}
}

static void count_entry(const struct stmk_engine *engine, u64 index, u64 entry, struct tally *tally)
{
	u32 low = lower_32_bits(entry);

	if (entry & STMK_REF_INVALID) {
		require(low < engine->slots.by_id.len && engine->slots.by_id.at[low] &&
			!engine->slots.by_id.at[low]->closed);
		return;
	}
	count_versions(engine, low, tally);
	tally->objects += index >= STMK_NAME_BUCKETS && stmk_version_exists(&engine->store, low);
}

static void count_table(const struct stmk_engine *engine, struct tally *tally)
{
	unsigned long nr, pages = 0, i, used;
	const struct stmk_page *page;
	u64 entry;

	for (nr = 0; nr < engine->store.table.nr_pages; nr++) {
		page = stmk_page_find(&engine->store.table, nr);
		if (!page || !page->addr)
			continue;
		for (i = 0, used = 0; i < STMK_ENTRIES_PER_PAGE; i++) {
			entry = ((u64 *)page->addr)[i];
			if (!entry)
				continue;
			count_entry(engine, nr * STMK_ENTRIES_PER_PAGE + i, entry, tally);
			used++;
		}
		require(used == page->used);
		pages += !!used;
	}
	require(pages == engine->table.nr_used);
}

static void count_node(const struct stmk_graph *graph, u32 self, struct tally *tally)
{
	const struct stmk_node *node = stmk_node(graph, self);
	const struct stmk_reader *read;
	const struct stmk_edge *edge;
	u32 cell;

	tally->heap_bytes += STMK_NODE_BYTES;
	for (cell = node->edges; cell; cell = edge->next, tally->edges++) {
		edge = stmk_edge(graph, cell);
		require(!(stmk_node(graph, edge->to & ~STMK_EDGE_KIND)->flags & STMK_NODE_DROPPED));
	}
	for (cell = node->reads; cell; cell = read->next_read, tally->reads++) {
		read = stmk_cell(graph->heap->store, cell);
		require(read->node == self);
	}
}

static void count_graph(const struct stmk_engine *engine, struct tally *tally)
{
	const struct stmk_graph *graph = &engine->graph;
	const struct stmk_node *node;
	u32 i, cell;

	for (i = 0; i < graph->nodes.len; i++) {
		cell = graph->nodes.at[i].node;
		node = stmk_node(graph, cell);
		count_node(graph, cell, tally);
		require(!(node->flags & STMK_NODE_DROPPED));
		if (node->flags & (STMK_NODE_LIVE | STMK_NODE_WAITING))
			require(engine->slots.by_id.at[node->slot]);
	}
	for (cell = graph->dropped; cell; cell = stmk_node(graph, cell)->next)
		count_node(graph, cell, tally);
	for (i = 1; i < graph->writers.len; i++)
		require(graph->writers.at[i - 1].key < graph->writers.at[i].key);
	require(tally->edges == graph->nr_edges);
	require(tally->reads == graph->readers.count);
	tally->heap_bytes += tally->edges * sizeof(struct stmk_edge) +
			     tally->reads * sizeof(struct stmk_reader);
}

/* Goes through the accesses of all slots. @access NULL gives the first. */
static const struct stmk_access *next_access(const struct stmk_engine *engine,
					     const struct stmk_access *access)
{
	const struct stmk_slot *slot;
	u32 id = access ? access->owner->slot->id + 1 : 0;

	for (access = access ? access->next : NULL; !access && id < engine->slots.by_id.len; id++) {
		slot = engine->slots.by_id.at[id];
		access = slot && slot->forwarder ? slot->forwarder->accesses : NULL;
	}
	return access;
}

/* A published value counts those who hold it. The first of them answers for its bytes. */
static void count_value(const struct stmk_engine *engine, struct stmk_offer *const *held,
			struct tally *tally)
{
	const struct stmk_version *value = stmk_version(&engine->store, (*held)->cell);
	const struct stmk_access *access = NULL;
	u32 holders = 0;

	while ((access = next_access(engine, access))) {
		if (!holders && (held == &access->offer || held == &access->taken))
			tally->heap_bytes += stmk_heap_round(stmk_version_bytes(value->size));
		holders += (access->offer == *held) + (access->taken == *held);
	}
	require(holders == (*held)->holders);
}

static void count_forwarding(const struct stmk_engine *engine, struct tally *tally)
{
	const struct stmk_access *access = NULL;
	u32 accesses = 0;

	while ((access = next_access(engine, access))) {
		accesses++;
		if (access->offer)
			count_value(engine, &access->offer, tally);
		if (access->taken)
			count_value(engine, &access->taken, tally);
	}
	require(accesses == (engine->forwarding ? engine->forwarding->nr_accesses : 0));
}

static unsigned long count_bits(const unsigned long *map, unsigned long size)
{
	unsigned long count = 0, i;

	for (i = 0; (i = find_next_bit(map, size, i)) < size; i++)
		count++;
	return count;
}

static u64 count_pile(const struct stmk_pile *pile)
{
	const struct stmk_chunk *chunk;
	u64 count = 0;

	for (chunk = pile->top; chunk; chunk = chunk->next)
		count += chunk->len;
	return count;
}

/* How many indexes some sweep will visit. One object may have several of them. */
static u64 count_listed(const struct stmk_engine *engine)
{
	const struct stmk_sweep *sweep = &engine->collector.sweep;
	u64 count = count_pile(&engine->old.objects) + count_pile(&sweep->objects);
	int i;

	for (i = 0; i < STMK_SHELVES; i++)
		count += count_pile(&engine->collector.shelves[i].objects);
	return count - (sweep->next - sweep->retries);
}

const char *stmk_audit(const struct stmk_engine *engine)
{
	const struct stmk_store *store = &engine->store;
	struct tally counts = {}, *tally = &counts;

	count_table(engine, tally);
	count_graph(engine, tally);
	count_forwarding(engine, tally);
	if (tally->broken)
		return tally->broken;

	require(tally->heap_bytes == engine->heap.bytes);
	require(tally->objects == engine->counts.objects);
	require(tally->old_versions == engine->counts.old_versions);
	require(tally->old_bytes == engine->old.bytes);
	require(tally->with_old <= count_listed(engine));
	/* The heap's first page is taken and not resident, which makes up for the header. */
	require(store->nr_used + engine->range.nr_guards ==
		engine->table.nr_used + count_bits(engine->heap.runs.taken, store->heap.nr_pages));
	require(store->nr_idle == count_bits(store->heap.idle, store->heap.nr_pages) +
				  count_bits(store->table.idle, store->table.nr_pages));
	require(store->nr_used + store->nr_idle <= stmk_store_limit(store, STMK_USE_LIVE));
	require(engine->header->clock == engine->clock);
	require(engine->header->gate == engine->gate.value);
	require(!(engine->gate.value & STMK_GATE_CLOSED));
	require(engine->journal.commits.len == engine->clock - engine->journal.looked);
	return tally->broken;
}
