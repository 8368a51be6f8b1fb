/* SPDX-License-Identifier: MIT */
/* One node of the ordered map. Check a node with node_is_sound() before any other call. */
#ifndef STMK_CONTAINERS_MAP_NODE_H
#define STMK_CONTAINERS_MAP_NODE_H

#include <stmk_map.h>

#include "field.h"

#define NODE_HEADER	offsetof(struct map_node, tag)
#define NODE_ROOM	(MAP_NODE_SIZE - NODE_HEADER)
#define NODE_COUNT_MAX	(NODE_ROOM / sizeof(struct map_tag))

static_assert(2 * (sizeof(struct map_tag) + sizeof(struct field) + STMK_MAP_KEY_MAX) <= NODE_ROOM,
	      "both halves of a split fit");
static_assert(MAP_NODE_SIZE / 8 <= UINT8_MAX && STRING_INLINE_MAX < MAP_LONG_VALUE,
	      "a tag's fields are wide enough");

/* A key and a value's field, in a node or on their way to one. */
struct record {
	const void *key;
	const void *field;
	uint16_t key_size;
	uint8_t value_size;	/* as in a tag */
};

static inline bool node_is_sound(const struct map_node *node)
{
	return node->magic == MAP_NODE_MAGIC && node->level <= MAP_LEVEL_MAX &&
	       node->prefix_size <= MAP_PREFIX_MAX && (node->count || !node->level) &&
	       node->heap >= NODE_HEADER + node->count * sizeof(struct map_tag) &&
	       node->heap <= MAP_NODE_SIZE && node->heap % 8 == 0 && node->used <= NODE_ROOM;
}

/* The bytes that @record takes in a node, its tag included. */
static inline size_t record_cost(const struct record *record)
{
	return sizeof(struct map_tag) + field_size(record->value_size) + align8(record->key_size);
}

static inline int record_at(const struct map_node *node, unsigned int index, struct record *record)
{
	struct map_tag tag = node->tag[index];
	size_t start = tag.offset * 8, key = start + field_size(tag.value_size);

	if (start < node->heap || key + tag.key_size > MAP_NODE_SIZE ||
	    tag.key_size > STMK_MAP_KEY_MAX ||
	    (string_is_long(tag.value_size) && tag.value_size != MAP_LONG_VALUE))
		return -EUCLEAN;
	record->field = (const char *)node + start;
	record->key = (const char *)node + key;
	record->key_size = tag.key_size;
	record->value_size = tag.value_size;
	return 0;
}

static inline int compare_keys(const void *a, size_t a_size, const void *b, size_t b_size)
{
	int order = memcmp(a, b, a_size < b_size ? a_size : b_size);

	return order ? order : (a_size > b_size) - (a_size < b_size);
}

/*
 * Returns the index of the first key that is not less than @key, or an error. In a
 * branch it is at least 1. *@equal says whether that key is @key.
 */
int stmk__node_search(const struct map_node *node, const void *key, size_t size, bool *equal);
/* Puts @record at @index. Returns false if the node would have to be rebuilt for that. */
bool stmk__node_try_insert(struct map_node *node, unsigned int index, const struct record *record);
int stmk__node_remove(struct map_node *node, unsigned int index);
/* Lists the node's records. */
int stmk__node_gather(const struct map_node *node, struct record *records);
/* Makes @node from records that lie elsewhere. */
int stmk__node_build(struct map_node *node, unsigned int level, const struct record *records,
		     unsigned int count);
/* Returns the length of the longest prefix that the two records' keys share. */
size_t stmk__common_prefix(const struct record *a, const struct record *b);

#endif /* STMK_CONTAINERS_MAP_NODE_H */
