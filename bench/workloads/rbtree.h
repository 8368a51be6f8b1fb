/* SPDX-License-Identifier: GPL-2.0 */
/* A red-black tree with an object for each node. A tree is an object of TREE_BYTES zeros. */
#ifndef BENCH_RBTREE_H
#define BENCH_RBTREE_H

#include "harness/bench.h"

#define TREE_BYTES	32

/* A value is never 0, which stands for no such key. */
uint64_t tree_find(struct stmk_tx *tx, stmk_ref tree, uint32_t key);
/* Returns false, and changes nothing, if the key is there. */
bool tree_insert(struct stmk_tx *tx, stmk_ref tree, uint32_t key, uint64_t value);
/* Gives the value that it had. */
uint64_t tree_delete(struct stmk_tx *tx, stmk_ref tree, uint32_t key);

typedef void tree_visitor(struct stmk_tx *tx, uint32_t key, uint64_t value, void *arg);

/* Checks the order and the colours, and visits every key. */
void tree_check(struct stmk_tx *tx, stmk_ref tree, tree_visitor *visit, void *arg);

#endif /* BENCH_RBTREE_H */
