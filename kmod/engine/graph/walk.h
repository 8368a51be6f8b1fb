/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Finding a transaction's followers: the nodes that it has a path to. */
#ifndef STMK_ENGINE_GRAPH_WALK_H
#define STMK_ENGINE_GRAPH_WALK_H

#include "graph.h"

/**
 * struct stmk_walk - the followers of one node, to which more can be added
 * @mark:     the number that it leaves on each follower
 * @memo:     if not 0, followers have this bit in place of @mark, and none can be added
 * @first:    the earliest writer among the followers
 * @limit:    every writer stamped later is a follower too
 * @steps:    the work done so far
 * @origin:   the node that it started from
 * @stack:    the nodes that it has reached, and whose edges it has yet to follow
 * @rest:     how many nodes start too early to follow @first in real time
 * @cycle:    it has reached @origin again
 * @extended: it has found all of @origin's own followers, so any more were added
 */
struct stmk_walk {
	u64 mark;
	u64 memo;
	u64 first;
	u64 limit;
	u64 steps;
	u32 origin;
	u32 stack;
	u32 rest;
	bool cycle;
	bool extended;
};

void stmk_walk_start(struct stmk_graph *graph, struct stmk_walk *walk, u32 origin);
void stmk_walk_extend(struct stmk_graph *graph, struct stmk_walk *walk, u32 cell);
bool stmk_walk_has_writer(const struct stmk_graph *graph, const struct stmk_walk *walk, u64 stamp);

#endif
