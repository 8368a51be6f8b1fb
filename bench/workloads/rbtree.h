/* SPDX-License-Identifier: GPL-2.0 */
/* A red-black tree with an object for each node. A tree is an object of TREE_BYTES zeros. */
#ifndef BENCH_RBTREE_H
#define BENCH_RBTREE_H

#include "harness/bench.h"

#define TREE_BYTES	32

/* Returns the value of @key, or 0 if it is not there. No value may be 0. */
uint64_t tree_find(struct stmk_tx *tx, stmk_ref tree, uint32_t key);
/* Returns false, and changes nothing, if the key is there. */
bool tree_insert(struct stmk_tx *tx, stmk_ref tree, uint32_t key, uint64_t value);
/* Returns the value that @key had, or 0. */
uint64_t tree_delete(struct stmk_tx *tx, stmk_ref tree, uint32_t key);

typedef void tree_visitor(struct stmk_tx *tx, uint32_t key, uint64_t value, void *arg);

/* Checks the order and the colours, and visits every key. */
void tree_check(struct stmk_tx *tx, stmk_ref tree, tree_visitor *visit, void *arg);

#endif /* BENCH_RBTREE_H */
