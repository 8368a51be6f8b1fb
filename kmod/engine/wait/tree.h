/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * A digital search tree: at depth n, bit n of the key chooses the child. Its nodes lie in
 * the things that it holds, and it is never rebalanced or resized. So it allocates nothing,
 * and no choice of keys can make an operation take more steps than a key has bits.
 */
#ifndef STMK_ENGINE_WAIT_TREE_H
#define STMK_ENGINE_WAIT_TREE_H

#include "engine/env.h"

/**
 * struct stmk_tree_node - one key in a tree
 * @child: the subtrees
 * @link:  the pointer that leads here, or NULL if the node is in no tree
 * @ref:   the key's first part. A ref's low bits are a dense index, so the tree stays shallow.
 * @tag:   its second part
 */
struct stmk_tree_node {
	struct stmk_tree_node *child[2];
	struct stmk_tree_node **link;
	u64 ref;
	u32 tag;
};

struct stmk_tree_node **stmk_tree_find(struct stmk_tree_node **root, u64 ref, u32 tag);
void stmk_tree_insert(struct stmk_tree_node **link, struct stmk_tree_node *node);
void stmk_tree_replace(struct stmk_tree_node *old, struct stmk_tree_node *node);
void stmk_tree_erase(struct stmk_tree_node *node);

#endif
