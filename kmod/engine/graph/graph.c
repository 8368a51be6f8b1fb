// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Nodes and edges: adding them within the budgets, and dropping those that cannot matter. */
#include "graph.h"
#include "memo.h"

void stmk_graph_init(struct stmk_graph *graph, struct stmk_heap *heap, bool real_time)
{
	BUILD_BUG_ON(sizeof(struct stmk_node) > STMK_NODE_BYTES);
	/* Nodes are copied from the stack to where members can read them: padding would leak. */
	BUILD_BUG_ON(sizeof(struct stmk_node) !=
		     offsetof(struct stmk_node, extended) + sizeof(u32));
	BUILD_BUG_ON(STMK_NODE_BYTES >> STMK_CELL_SHIFT <= STMK_EDGE_KIND);
	graph->heap = heap;
	graph->real_time = real_time;
	stmk_readers_init(&graph->readers, heap);
}

/* The nodes and edges are in the heap, and are freed with it. */
void stmk_graph_destroy(struct stmk_graph *graph)
{
	stmk_readers_destroy(&graph->readers);
	stmk_vec_free(NULL, &graph->nodes);
	stmk_vec_free(NULL, &graph->writers);
}

void stmk_node_init(const struct stmk_graph *graph, struct stmk_node *node, u64 began, u32 mode,
		    u32 pid)
{
	*node = (struct stmk_node){
		.began = began,
		.start = graph->real_time ? began : 0,
		.end = STMK_NEVER,
		.first = STMK_NEVER,
		.horizon = STMK_NEVER,
		.limit = STMK_NEVER,
		.mode = mode,
		.pid = pid,
	};
}

/* Copies @node into the store. Live nodes need no budget, since each has a slot. */
int stmk_graph_add_node(struct stmk_graph *graph, const struct stmk_node *node, u32 *cell)
{
	bool live = node->flags & STMK_NODE_LIVE;
	int err;

	stmk_graph_assert_locked(graph);
	if (!live && (graph->nodes.len >= STMK_BUDGET_NODES || stmk_graph_over_share(graph)))
		return -E2BIG;
	err = stmk_vec_reserve(graph->heap->store->lock, &graph->nodes, 1);
	if (!err)
		err = stmk_heap_alloc(graph->heap, STMK_NODE_BYTES,
				      live ? STMK_USE_LIVE : STMK_USE_REPLACE, cell);
	if (err)
		return err;
	*stmk_node(graph, *cell) = *node;
	stmk_memo_add_node(graph, stmk_node(graph, *cell));
	*stmk_vec_push(&graph->nodes) = (struct stmk_keyed){ node->start, *cell };
	return 0;
}

void stmk_graph_finish(struct stmk_graph *graph, struct stmk_node *node, u64 end)
{
	stmk_graph_assert_locked(graph);
	if (!(node->flags & STMK_NODE_LIVE))
		return;
	node->flags &= ~STMK_NODE_LIVE;
	node->end = end;
	stmk_memo_end(graph, node);
	graph->nr_live_reads -= node->nr_reads;
	graph->nr_finished_reads += node->nr_reads;
}

/* Returns 1 if the read is new, 0 if not, or an error. */
int stmk_graph_add_read(struct stmk_graph *graph, u32 cell, const struct stmk_log_entry *read)
{
	struct stmk_node *node = stmk_node(graph, cell);
	bool live = node->flags & STMK_NODE_LIVE;
	enum stmk_use use = STMK_USE_REPLACE;
	int ret;

	stmk_graph_assert_locked(graph);
	if (live ? node->nr_reads >= STMK_READS_MAX :
		   graph->nr_finished_reads >= STMK_BUDGET_READS || stmk_graph_over_share(graph))
		return -E2BIG;
	/* Only the first reads may use the headroom, so that short transactions always work. */
	if (live && node->nr_reads < STMK_FEW_READS)
		use = STMK_USE_LIVE;
	ret = stmk_readers_add(&graph->readers, read, cell, use, &node->reads);
	if (ret > 0) {
		node->nr_reads++;
		graph->nr_live_reads += live;
		graph->nr_finished_reads += !live;
	}
	return ret;
}

/* Takes the newest read of a live node out of the table, and gives its ref. */
u64 stmk_graph_drop_read(struct stmk_graph *graph, struct stmk_node *node)
{
	const struct stmk_reader *read = stmk_cell(graph->heap->store, node->reads);
	u64 ref = read->ref;

	stmk_graph_assert_locked(graph);
	stmk_readers_remove(&graph->readers, &node->reads);
	node->nr_reads--;
	graph->nr_live_reads--;
	return ref;
}

/* Writers are added in the order of their stamps. */
int stmk_graph_add_writer(struct stmk_graph *graph, u32 cell)
{
	int err = stmk_vec_reserve(graph->heap->store->lock, &graph->writers, 1);

	stmk_graph_assert_locked(graph);
	if (!err)
		*stmk_vec_push(&graph->writers) =
			(struct stmk_keyed){ stmk_node(graph, cell)->stamp, cell };
	return err;
}

static int compare_keys(const void *a, const void *b)
{
	const struct stmk_keyed *x = a, *y = b;

	return (x->key > y->key) - (x->key < y->key);
}

/* The node of the writer with @stamp, or 0 if it is in no window. */
u32 stmk_graph_writer(const struct stmk_graph *graph, u64 stamp)
{
	const struct stmk_keyed key = { .key = stamp }, *found;

	stmk_graph_assert_locked(graph);
	if (!graph->writers.len || stamp < graph->writers.at[0].key)
		return 0;
	found = bsearch(&key, graph->writers.at, graph->writers.len, sizeof(key), compare_keys);
	return found ? found->node : 0;
}

/* After this, adding @count edges cannot fail. stmk_graph_release_edges() frees the unused. */
int stmk_graph_reserve_edges(struct stmk_graph *graph, u64 count, enum stmk_use use)
{
	u32 cell;
	int err;

	stmk_graph_assert_locked(graph);
	if (use != STMK_USE_LIVE &&
	    (graph->nr_edges + count > STMK_BUDGET_EDGES || stmk_graph_over_share(graph)))
		return -E2BIG;
	while (count--) {
		err = stmk_heap_alloc(graph->heap, sizeof(struct stmk_edge), use, &cell);
		if (err)
			return err;
		stmk_edge(graph, cell)->next = graph->spare_edges;
		graph->spare_edges = cell;
		graph->nr_edges++;
	}
	return 0;
}

static void free_edge(struct stmk_graph *graph, u32 *link)
{
	u32 cell = *link;

	*link = stmk_edge(graph, cell)->next;
	stmk_heap_free(graph->heap, cell, sizeof(struct stmk_edge));
	graph->nr_edges--;
}

void stmk_graph_release_edges(struct stmk_graph *graph)
{
	stmk_graph_assert_locked(graph);
	while (graph->spare_edges)
		free_edge(graph, &graph->spare_edges);
}

/* Does nothing if either end has no node, since no path that matters leads through that end. */
int stmk_graph_add_edge(struct stmk_graph *graph, u32 from, u32 to, u32 kind, u64 ref)
{
	struct stmk_node *node;
	struct stmk_edge *edge;
	u32 cell;
	int err;

	stmk_graph_assert_locked(graph);
	if (!from || !to || from == to)
		return 0;
	node = stmk_node(graph, from);
	/* The edges into one node are added together, so a repeat is the newest. */
	if (node->flags & STMK_NODE_DROPPED ||
	    (node->edges && (stmk_edge(graph, node->edges)->to & ~STMK_EDGE_KIND) == to))
		return 0;
	if (!graph->spare_edges) {
		err = stmk_graph_reserve_edges(graph, 1, STMK_USE_REPLACE);
		if (err)
			return err;
	}
	cell = graph->spare_edges;
	edge = stmk_edge(graph, cell);
	graph->spare_edges = edge->next;
	*edge = (struct stmk_edge){ .ref = ref, .to = to | kind, .next = node->edges };
	node->edges = cell;
	stmk_memo_add_edge(graph, node, to);
	return 0;
}

/* An edge that is found moves to the front, so that the next search for it is short. */
bool stmk_graph_has_edge(struct stmk_graph *graph, u32 from, u32 to)
{
	struct stmk_edge *edge;
	struct stmk_node *node;
	u32 *link, cell;

	stmk_graph_assert_locked(graph);
	if (!from)
		return false;
	node = stmk_node(graph, from);
	for (link = &node->edges; (cell = *link); link = &edge->next) {
		edge = stmk_edge(graph, cell);
		if ((edge->to & ~STMK_EDGE_KIND) != to)
			continue;
		*link = edge->next;
		edge->next = node->edges;
		node->edges = cell;
		return true;
	}
	return false;
}

/* Makes @node follow every writer up to @start, which takes no memory. */
void stmk_graph_raise(struct stmk_graph *graph, struct stmk_node *node, u64 start)
{
	stmk_graph_assert_locked(graph);
	if (start > node->start) {
		node->start = start;
		graph->nr_sorted = 0;
		graph->memos = 0;
	}
}

/* New nodes nearly always start after the old, so mostly only they need sorting. */
void stmk_graph_sort(struct stmk_graph *graph)
{
	struct stmk_keyed *at = graph->nodes.at;
	u32 from = graph->nr_sorted, i;
	bool sorted = true;

	stmk_graph_assert_locked(graph);
	for (i = from; i < graph->nodes.len; i++) {
		at[i].key = stmk_node(graph, at[i].node)->start;
		if (i && at[i].key < at[i - 1].key)
			sorted = false;
		if (from && at[i].key < at[from - 1].key)
			from = 0;
	}
	if (!sorted)
		sort(at + from, graph->nodes.len - from, sizeof(*at), compare_keys, NULL);
	graph->nr_sorted = graph->nodes.len;
}

static u64 gap_after(const struct stmk_window *w)
{
	return w[1].from - min(w[1].from, w->until);
}

/*
 * Keeps the windows in order, and merges two that overlap. If there are too many it merges
 * the nearest two, so that no window comes to reach from a stalled reader to the present.
 */
void stmk_windows_add(struct stmk_windows *windows, u64 from, u64 until)
{
	struct stmk_window *w = windows->at + windows->len, *last = w, *nearest = windows->at;

	if (from > until)
		return;
	for (; w > windows->at && w[-1].from > from; w--)
		*w = w[-1];
	*w = (struct stmk_window){ from, until };
	for (w = windows->at; w < last; w++)
		if (gap_after(w) < gap_after(nearest))
			nearest = w;
	if (!windows->len || (windows->len < STMK_WINDOWS && gap_after(nearest))) {
		windows->len++;
		return;
	}
	nearest->until = max(nearest->until, nearest[1].until);
	memmove(nearest + 1, nearest + 2, (last - nearest - 1) * sizeof(*w));
}

/* A node that ran wholly before a window, or wholly after, lies on no path into it. */
static bool is_needed(const struct stmk_node *node, const struct stmk_windows *windows)
{
	u32 i;

	if (node->flags & (STMK_NODE_LIVE | STMK_NODE_WAITING))
		return true;
	for (i = 0; i < windows->len; i++)
		if (node->end >= windows->at[i].from &&
		    (node->began < windows->at[i].until || node->horizon <= windows->at[i].until))
			return true;
	return false;
}

static bool is_dropped(const struct stmk_graph *graph, u32 cell)
{
	return stmk_node(graph, cell & ~STMK_EDGE_KIND)->flags & STMK_NODE_DROPPED;
}

static u32 keep_undropped(const struct stmk_graph *graph, struct stmk_keyed *at, u32 len)
{
	u32 i, kept = 0;

	for (i = 0; i < len; i++)
		if (!is_dropped(graph, at[i].node))
			at[kept++] = at[i];
	return kept;
}

/*
 * Drops the nodes that nothing live can come to precede, and folds away those
 * that it precedes by their stamps alone. The nodes must be sorted.
 */
void stmk_graph_prune(struct stmk_graph *graph, const struct stmk_windows *windows)
{
	struct stmk_node *node;
	u32 i, *link;

	stmk_graph_assert_locked(graph);
	for (i = 0; i < graph->nodes.len; i++) {
		node = stmk_node(graph, graph->nodes.at[i].node);
		if (is_needed(node, windows))
			continue;
		node->flags |= STMK_NODE_DROPPED;
		node->next = graph->dropped;
		graph->dropped = graph->nodes.at[i].node;
		graph->nr_finished_reads -= node->nr_reads;
	}
	for (i = 0; i < graph->nodes.len; i++) {
		node = stmk_node(graph, graph->nodes.at[i].node);
		for (link = &node->edges; *link;) {
			if (node->flags & STMK_NODE_DROPPED ||
			    is_dropped(graph, stmk_edge(graph, *link)->to))
				free_edge(graph, link);
			else
				link = &stmk_edge(graph, *link)->next;
		}
	}
	graph->nodes.len = keep_undropped(graph, graph->nodes.at, graph->nodes.len);
	graph->writers.len = keep_undropped(graph, graph->writers.at, graph->writers.len);
	graph->nr_sorted = graph->nodes.len;
}

/* Frees up to @budget dropped nodes and reads of theirs. Returns true while some remain. */
bool stmk_graph_reap(struct stmk_graph *graph, u64 budget)
{
	struct stmk_node *node;
	u32 cell;

	stmk_graph_assert_locked(graph);
	while ((cell = graph->dropped)) {
		node = stmk_node(graph, cell);
		for (; node->reads && budget; budget--)
			stmk_readers_remove(&graph->readers, &node->reads);
		if (!budget--)
			return true;
		graph->dropped = node->next;
		stmk_heap_free(graph->heap, cell, STMK_NODE_BYTES);
	}
	return false;
}
