/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The precedence graph. An edge leads from a transaction to one that must come after
 * it in the serial order. The graph holds only what a live transaction precedes, or
 * can come to precede, and only a look brings it up to date.
 *
 * Two kinds of edge are not stored. A writer precedes every node whose @start is
 * at or after its stamp, and a node precedes every writer stamped past its @limit.
 */
#ifndef STMK_ENGINE_GRAPH_GRAPH_H
#define STMK_ENGINE_GRAPH_GRAPH_H

#include "readers.h"

/* Budgets for what finished transactions leave in the graph. */
#define STMK_BUDGET_NODES	STMK_TUNABLE(32768, nodes)
#define STMK_BUDGET_EDGES	STMK_TUNABLE(131072, edges)
#define STMK_BUDGET_READS	STMK_TUNABLE(SZ_1M, reads)
/* All that together may take this share of a region. */
#define STMK_BUDGET_SHARE	8
/* A live transaction's first reads are kept whatever the shares, and may use the headroom. */
#define STMK_FEW_READS		64
/* For one search for a commit's place, in nodes and edges. */
#define STMK_BUDGET_STEPS	STMK_TUNABLE(SZ_4M, steps)

#define STMK_NODE_LIVE		BIT(0)
#define STMK_NODE_WAITING	BIT(1)	/* aborted, and asleep until it is overtaken */
#define STMK_NODE_BLIND		BIT(2)	/* a later commit may go under one of its writes */
#define STMK_NODE_DROPPED	BIT(3)	/* out of the graph; its reads are yet to be freed */
#define STMK_NODE_FROZEN	BIT(4)	/* its reads were lost, so it acts as a snapshot */

/**
 * struct stmk_node - a transaction, in the store
 * @began:    its start stamp
 * @start:    it follows every writer stamped up to here
 * @stamp:    its commit stamp, or 0
 * @end:      it follows no writer stamped later, except through a blind write
 * @first:    the earliest writer known to follow it; STMK_NEVER unless it is overtaken
 * @horizon:  no writer stamped earlier follows it. This equals @first, except that
 *	      another transaction's reordering may lower it until the next walk.
 * @limit:    every writer stamped later follows it
 * @mark:     the last walk that reached it
 * @memos:    a bit for each memo that has it as a follower; see memo.c
 * @walked:   for a laggard, the steps of its walks since it last had a memo
 * @memo:     for a laggard, the number of its last memo
 * @edges:    the first of its outgoing edges
 * @reads:    the first of its entries in the readers' table
 * @nr_reads: how many those are
 * @next:     the next node in a walk's stack, or in the list of dropped nodes
 * @slot:     its slot, while it is live or waiting
 * @pid:      its process
 * @mode:     STMK_TX_*
 * @flags:    STMK_NODE_*
 * @extended: the walk of @mark reached it only by being extended
 */
struct stmk_node {
	u64 began;
	u64 start;
	u64 stamp;
	u64 end;
	u64 first;
	u64 horizon;
	u64 limit;
	u64 mark;
	u64 memos;
	u64 walked;
	u32 memo;
	u32 edges;
	u32 reads;
	u32 nr_reads;
	u32 next;
	u32 slot;
	u32 pid;
	u32 mode;
	u32 flags;
	u32 extended;
};

/* A power of two, so that no node crosses a page and an edge has room for its kind. */
#define STMK_NODE_BYTES		128
#define STMK_EDGE_KIND		7U

struct stmk_edge {
	u64 ref;
	u32 to;		/* a node's cell, plus STMK_EDGE_* */
	u32 next;
};

struct stmk_keyed {
	u64 key;
	u32 node;
};

/*
 * The stamps among which a live transaction's followers are not known from the
 * stamp alone: earlier writers do not follow it, and later ones all do.
 */
struct stmk_window {
	u64 from;
	u64 until;
};

#define STMK_WINDOWS	16

struct stmk_windows {
	struct stmk_window at[STMK_WINDOWS + 1];	/* the last is for stmk_windows_add() */
	u32 len;
};

/**
 * struct stmk_graph - the graph of one region; guarded by the region's lock
 * @heap:              where its nodes and edges are
 * @readers:           its nodes' reads
 * @nodes:             all nodes, by their start
 * @writers:           the nodes that have committed a write, by their stamp
 * @nr_sorted:         how many of @nodes are known to be in order
 * @nr_waiting:        how many nodes have STMK_NODE_WAITING
 * @nr_edges:          how many edges there are, spare ones included
 * @nr_live_reads:     the reads of live nodes
 * @nr_finished_reads: the reads of nodes that are no longer live
 * @spare_edges:       a list of cells that are reserved for edges
 * @dropped:           a list of nodes whose reads are yet to be freed
 * @cut:               the last cut: nothing may be reordered across this stamp
 * @snapshot_cut:      the last cut that a snapshot made, rather than a budget
 * @walks:             how many walks there have been
 * @memos:             a bit for each memo that is up to date
 * @memo_owners:       the node that each memo belongs to
 * @real_time:         a node follows every writer that committed before it began
 */
struct stmk_graph {
	struct stmk_heap *heap;
	struct stmk_readers readers;
	STMK_DECLARE_VEC(struct stmk_keyed, nodes);
	STMK_DECLARE_VEC(struct stmk_keyed, writers);
	u32 nr_sorted;
	u32 nr_waiting;
	u32 nr_edges;
	u64 nr_live_reads;
	u64 nr_finished_reads;
	u32 spare_edges;
	u32 dropped;
	u64 cut;
	u64 snapshot_cut;
	u64 walks;
	u64 memos;
	u32 memo_owners[64];
	bool real_time;
};

void stmk_graph_init(struct stmk_graph *graph, struct stmk_heap *heap, bool real_time);
void stmk_graph_destroy(struct stmk_graph *graph);

void stmk_node_init(const struct stmk_graph *graph, struct stmk_node *node, u64 began, u32 mode,
		    u32 pid);
int stmk_graph_add_node(struct stmk_graph *graph, const struct stmk_node *node, u32 *cell);
void stmk_graph_finish(struct stmk_graph *graph, struct stmk_node *node, u64 end);
int stmk_graph_add_read(struct stmk_graph *graph, u32 cell, const struct stmk_log_entry *read);
u64 stmk_graph_drop_read(struct stmk_graph *graph, struct stmk_node *node);
int stmk_graph_add_writer(struct stmk_graph *graph, u32 cell);
u32 stmk_graph_writer(const struct stmk_graph *graph, u64 stamp);
int stmk_graph_reserve_edges(struct stmk_graph *graph, u64 count, enum stmk_use use);
void stmk_graph_release_edges(struct stmk_graph *graph);
int stmk_graph_add_edge(struct stmk_graph *graph, u32 from, u32 to, u32 kind, u64 ref);
bool stmk_graph_has_edge(struct stmk_graph *graph, u32 from, u32 to);
void stmk_graph_raise(struct stmk_graph *graph, struct stmk_node *node, u64 start);
void stmk_graph_sort(struct stmk_graph *graph);

void stmk_windows_add(struct stmk_windows *windows, u64 from, u64 until);
void stmk_graph_prune(struct stmk_graph *graph, const struct stmk_windows *windows);
bool stmk_graph_reap(struct stmk_graph *graph, u64 budget);

#define stmk_graph_assert_locked(graph)	stmk_lock_assert_held((graph)->heap->store->lock)

static inline struct stmk_node *stmk_node(const struct stmk_graph *graph, u32 cell)
{
	return stmk_cell(graph->heap->store, cell);
}

static inline struct stmk_edge *stmk_edge(const struct stmk_graph *graph, u32 cell)
{
	return stmk_cell(graph->heap->store, cell);
}

/* The memory that a node and its reads take in the store. */
static inline u64 stmk_node_bytes(const struct stmk_node *node)
{
	return STMK_NODE_BYTES + (u64)node->nr_reads * sizeof(struct stmk_reader);
}

/* The memory that the nodes and edges take in the store, with @reads reads. */
static inline u64 stmk_graph_bytes_with(const struct stmk_graph *graph, u64 reads)
{
	return (u64)graph->nodes.len * STMK_NODE_BYTES +
	       (u64)graph->nr_edges * sizeof(struct stmk_edge) + reads * sizeof(struct stmk_reader);
}

static inline u64 stmk_graph_bytes(const struct stmk_graph *graph)
{
	return stmk_graph_bytes_with(graph, graph->readers.count);
}

static inline bool stmk_graph_over_share(const struct stmk_graph *graph)
{
	return stmk_graph_bytes_with(graph, graph->nr_finished_reads) >
	       stmk_store_max_bytes(graph->heap->store) / STMK_BUDGET_SHARE;
}

static inline bool stmk_overtaken(const struct stmk_node *node)
{
	return node->first != STMK_NEVER;
}

/* The earliest writer that follows whatever precedes @node. */
static inline u64 stmk_node_first(const struct stmk_node *node)
{
	return min(node->first, node->stamp ?: STMK_NEVER);
}

/* Whether a transaction in this mode goes on to older versions once it is overtaken. */
static inline bool stmk_mode_reads_past(u32 mode)
{
	return mode == STMK_TX_READ_ONLY || mode == STMK_TX_REORDER;
}

/* Whether a budget has discarded the graph, and old versions, for any commit after @stamp. */
static inline bool stmk_budget_cut_since(const struct stmk_graph *graph, u64 stamp)
{
	return graph->cut > max(stamp, graph->snapshot_cut);
}

/*
 * A laggard is a live transaction that has been overtaken, and goes on reading older
 * versions. Its followers matter, because it must read nothing that they wrote.
 */
static inline bool stmk_is_laggard(const struct stmk_node *node)
{
	return node->flags & STMK_NODE_LIVE && stmk_overtaken(node) &&
	       (stmk_mode_reads_past(node->mode) || node->flags & STMK_NODE_FROZEN);
}

#endif
