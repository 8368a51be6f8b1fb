// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "tree.h"

/* Gives the link that leads to the key's node, or the empty one where that node belongs. */
struct stmk_tree_node **stmk_tree_find(struct stmk_tree_node **root, u64 ref, u32 tag)
{
	struct stmk_tree_node **link = root;
	u64 low = ref, high = tag;

	while (*link && ((*link)->ref != ref || (*link)->tag != tag)) {
		link = &(*link)->child[low & 1];
		low = low >> 1 | high << 63;
		high >>= 1;
	}
	return link;
}

/* @link is the empty one that stmk_tree_find() gave for the node's key. */
void stmk_tree_insert(struct stmk_tree_node **link, struct stmk_tree_node *node)
{
	node->child[0] = NULL;
	node->child[1] = NULL;
	node->link = link;
	*link = node;
}

/* The key of @node must start with the bits that lead to @old. */
void stmk_tree_replace(struct stmk_tree_node *old, struct stmk_tree_node *node)
{
	int i;

	stmk_tree_insert(old->link, node);
	for (i = 0; i < 2; i++) {
		node->child[i] = old->child[i];
		if (node->child[i])
			node->child[i]->link = &node->child[i];
	}
	old->link = NULL;
}

/* Any leaf below a node can take its place, since the path to the leaf leads through it. */
void stmk_tree_erase(struct stmk_tree_node *node)
{
	struct stmk_tree_node *leaf = node;

	while (leaf->child[0] || leaf->child[1])
		leaf = leaf->child[0] ?: leaf->child[1];
	*leaf->link = NULL;
	leaf->link = NULL;
	if (leaf != node)
		stmk_tree_replace(node, leaf);
}
