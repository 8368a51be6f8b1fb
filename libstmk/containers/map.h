/* SPDX-License-Identifier: MIT */
/* The ordered map's walk from the top node to a leaf, which its readers and writers share. */
#ifndef STMK_CONTAINERS_MAP_H
#define STMK_CONTAINERS_MAP_H

#include "map_node.h"

struct step {
	stmk_ref ref;
	const struct map_node *node;
	unsigned int index;	/* of the child taken; in a leaf, of the key or its place */
};

/* Indexed by level: the leaf comes first. */
struct path {
	struct step step[MAP_LEVEL_MAX + 1];
	unsigned int top_level;	/* the top node's level */
	bool found;		/* the leaf has the key */
};

static inline int read_map_node(struct stmk_tx *tx, stmk_ref ref, struct step *step)
{
	step->ref = ref;
	step->node = stmk_read(tx, ref, sizeof(*step->node));
	if (!step->node)
		return stored_error(tx);
	return node_is_sound(step->node) ? 0 : -EUCLEAN;
}

static inline int map_child_ref(const struct map_node *branch, unsigned int index, stmk_ref *ref)
{
	struct map_tag tag = branch->tag[index];

	if (tag.offset * 8 < branch->heap || tag.offset >= MAP_NODE_SIZE / 8 ||
	    tag.value_size != sizeof(*ref))
		return -EUCLEAN;
	*ref = ((const stmk_ref *)branch)[tag.offset];
	return 0;
}

/* Levels fall by one at each step, so damage cannot make a cycle. */
static inline int read_map_child(struct stmk_tx *tx, const struct map_node *branch,
				 unsigned int index, struct step *child)
{
	stmk_ref ref;
	int err = map_child_ref(branch, index, &ref) ?: read_map_node(tx, ref, child);

	if (err)
		return err;
	/*
	 * In a large map the low levels are seldom in the cache. Fetch the whole node, so as to
	 * wait for memory once, and not first for the tags and then for a record.
	 */
	if (branch->level <= 2)
		prefetch_range(child->node, MAP_NODE_SIZE);
	return child->node->level + 1 == branch->level ? 0 : -EUCLEAN;
}

static inline size_t record_value_size(const struct record *record)
{
	uint64_t size;

	if (record->value_size != MAP_LONG_VALUE)
		return record->value_size;
	/* If the size is damaged, return another, which the field's own check will then refuse. */
	size = ((const struct long_string *)record->field)->size;
	return string_is_long(size) && size <= STMK_VALUE_MAX ? size : STMK_VALUE_MAX;
}

/* Fills @path from the top node to the leaf where @key belongs. */
int stmk__map_find(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		   struct path *path);

#endif /* STMK_CONTAINERS_MAP_H */
