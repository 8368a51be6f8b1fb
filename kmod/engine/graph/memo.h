/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Remembering a laggard's followers from one read to the next. */
#ifndef STMK_ENGINE_GRAPH_MEMO_H
#define STMK_ENGINE_GRAPH_MEMO_H

#include "walk.h"

u64 stmk_memo_bit(const struct stmk_graph *graph, u32 cell);
void stmk_memo_consider(struct stmk_graph *graph, const struct stmk_walk *walk);
void stmk_memo_end(struct stmk_graph *graph, const struct stmk_node *node);
void stmk_memo_add_node(const struct stmk_graph *graph, struct stmk_node *node);
void stmk_memo_add_edge(struct stmk_graph *graph, const struct stmk_node *from, u32 to);

#endif
