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
	u64 frees;
	u64 edges;
	u64 reads;
	u64 watches;
	u64 places;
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
			tally->frees += !version->size;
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

static bool is_set(const struct stmk_watch *watch)
{
	return watch->node.link || !list_empty(&watch->ring);
}

/* Each of these takes from the tally what it finds linked, and count_sleeper() adds it. */
static void count_watches(const struct stmk_tree_node *node, struct tally *tally)
{
	const struct stmk_watch *first = container_of(node, struct stmk_watch, node), *watch;

	tally->watches--;
	list_for_each_entry(watch, &first->ring, ring) {
		require(watch->node.ref == node->ref && !watch->node.link);
		tally->watches--;
	}
}

static void count_line(const struct stmk_tree_node *node, struct tally *tally)
{
	const struct stmk_line *line = container_of(node, struct stmk_line, node);
	const struct stmk_place *place;
	u32 watches = 0, i;

	require(!list_empty(&line->places));
	list_for_each_entry(place, &line->places, link) {
		require(place->line == line && place->slot->sleeper.state == STMK_SLEEPER_WAITING);
		tally->places--;
	}
	for (i = 0; i < STMK_TURN_REFS; i++)
		watches += is_set(&line->watches[i]);
	tally->watches += watches;
	/* It is watching, or else calling or called. Otherwise its sleepers would be lost. */
	require(watches ? list_empty(&line->link) : !list_empty(&line->link));
	if (line->called)
		require(!watches && line->called->line == line &&
			line->called->slot->sleeper.state == STMK_SLEEPER_WOKEN);
}

/* The recursion is no deeper than a key has bits. */
static void count_tree(struct stmk_tree_node *const *link, struct tally *tally,
		       void (*count)(const struct stmk_tree_node *node, struct tally *tally))
{
	if (!*link)
		return;
	require((*link)->link == link);
	count(*link, tally);
	count_tree(&(*link)->child[0], tally, count);
	count_tree(&(*link)->child[1], tally, count);
}

static void count_sleeper(const struct stmk_sleeper *sleeper, struct tally *tally)
{
	u32 i;

	for (i = 0; i < sleeper->watches.len; i++)
		tally->watches += is_set(&sleeper->watches.at[i]);
	tally->watches += is_set(&sleeper->any);
	if (sleeper->state == STMK_SLEEPER_WAITING)
		tally->places += sleeper->places.len;
	else
		require(!sleeper->node && !sleeper->eventfd);
	if (sleeper->state == STMK_SLEEPER_IDLE)
		require(!sleeper->watches.len && !sleeper->places.len);
}

static void count_waits(const struct stmk_engine *engine, struct tally *tally)
{
	const struct stmk_waiting *waits = &engine->waits;
	const struct stmk_watch *watch;
	const struct stmk_slot *slot;

	stmk_for_each_slot(slot, engine)
		count_sleeper(&slot->sleeper, tally);
	count_tree(&waits->watches, tally, count_watches);
	count_tree(&waits->lines, tally, count_line);
	list_for_each_entry(watch, &waits->fired, ring)
		tally->watches--;
	require(!tally->watches && !tally->places);
	require(waits->alarm || (list_empty(&waits->fired) && list_empty(&waits->calling) &&
				 list_empty(&waits->called)));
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
	count_waits(engine, tally);
	if (tally->broken)
		return tally->broken;

	require(tally->heap_bytes == engine->heap.bytes);
	require(tally->objects == engine->counts.objects);
	require(tally->old_versions == engine->counts.old_versions);
	require(tally->old_bytes == engine->old.bytes);
	require(tally->frees == engine->old.frees);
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
