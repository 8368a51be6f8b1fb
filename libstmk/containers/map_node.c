// SPDX-License-Identifier: MIT
/*
 * A search looks at the tags, which lie together at the front. A tag holds the first
 * bytes in which the node's keys differ, so it mostly settles a comparison alone, and
 * the only record fetched is the one that is wanted. The idea is the "poor man's
 * normalized keys" of Graefe and Larson.
 */
#include <endian.h>

#include "map_node.h"

/*
 * A key's head is its first 4 bytes after the node's prefix. If two heads differ, they decide the
 * order of their keys.
 */
static inline uint32_t key_head(const uint8_t *key, size_t size, size_t prefix_size)
{
	uint32_t head = 0;

	if (size >= prefix_size + sizeof(head)) {
		memcpy(&head, key + prefix_size, sizeof(head));
		return be32toh(head);
	}
	for (size_t at = prefix_size; at < size; at++)
		head |= (uint32_t)key[at] << (24 - 8 * (at - prefix_size));
	return head;
}

static inline uint64_t load_be64(const uint8_t *bytes)
{
	uint64_t word;

	memcpy(&word, bytes, sizeof(word));
	return be64toh(word);
}

/*
 * Like compare_keys(), but 8 bytes at a time, which is safe because @stored lies in a node and is
 * padded. If @stored is a proper prefix of @key, it returns @if_longer.
 */
static inline int compare_stored(const uint8_t *key, size_t size, const uint8_t *stored,
				 size_t stored_size, int if_longer)
{
	size_t common = size < stored_size ? size : stored_size;

	for (size_t at = 0; at < common; at += 8) {
		uint64_t ours = 0, theirs = load_be64(stored + at);
		unsigned int excess = common - at < 8 ? 8 * (at + 8 - common) : 0;

		if (at + 8 <= size) {
			ours = load_be64(key + at);
		} else if (size >= 8) {
			ours = load_be64(key + size - 8) << 8 * (at + 8 - size);
		} else {
			for (size_t i = 0; i < size; i++)
				ours |= (uint64_t)key[i] << (56 - 8 * i);
		}
		if ((ours ^ theirs) >> excess)
			return ours < theirs ? -1 : 1;
	}
	return size < stored_size ? -1 : size > stored_size ? if_longer : 0;
}

/* The first index from @low whose head is at least @head. It has no branch to mispredict. */
static inline unsigned int head_bound(const struct map_node *node, unsigned int low, uint64_t head)
{
	const struct map_tag *tag = node->tag + low;
	size_t left = node->count - low;

	if (!left)
		return low;
	while (left > 1) {
		const struct map_tag *middle = tag + left / 2;

		tag = middle->head < head ? middle : tag;
		left -= left / 2;
	}
	return tag - node->tag + (tag->head < head);
}

int stmk__node_search(const struct map_node *node, const void *key, size_t size, bool *equal)
{
	unsigned int low = !!node->level, high = node->count;
	int order = compare_stored(key, size, node->prefix, node->prefix_size, 0);
	uint32_t head;

	*equal = false;
	if (order)
		return order < 0 ? low : high;

	head = key_head(key, size, node->prefix_size);
	low = head_bound(node, low, head);
	if (low == high || node->tag[low].head != head)
		return low;
	if (low + 1 < high && node->tag[low + 1].head == head)
		high = head_bound(node, low, (uint64_t)head + 1);
	else
		high = low + 1;

	while (low < high) {
		unsigned int middle = (low + high) / 2;
		struct record record;

		if (record_at(node, middle, &record))
			return -EUCLEAN;
		order = compare_stored(key, size, record.key, record.key_size, 1);
		if (!order) {
			*equal = true;
			return middle;
		}
		if (order < 0)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

static size_t gap(const struct map_node *node)
{
	return node->heap - NODE_HEADER - node->count * sizeof(struct map_tag);
}

/* Inserts @record at @index. The gap between the tags and the records must have room for it. */
static void place(struct map_node *node, unsigned int index, const struct record *record)
{
	size_t cost = record_cost(record), value_room = field_size(record->value_size);
	char *bytes;

	node->heap -= cost - sizeof(struct map_tag);
	node->used += cost;
	bytes = (char *)node + node->heap;
	memcpy(bytes, record->field, value_room);
	memcpy(bytes + value_room, record->key, record->key_size);

	memmove(node->tag + index + 1, node->tag + index,
		(node->count - index) * sizeof(struct map_tag));
	node->count++;
	node->tag[index] = (struct map_tag) {
		.head = key_head(record->key, record->key_size, node->prefix_size),
		.key_size = record->key_size,
		.value_size = record->value_size,
		.offset = node->heap / 8,
	};
}

bool stmk__node_try_insert(struct map_node *node, unsigned int index, const struct record *record)
{
	if (record_cost(record) > gap(node) || record->key_size < node->prefix_size ||
	    memcmp(record->key, node->prefix, node->prefix_size))
		return false;
	place(node, index, record);
	return true;
}

int stmk__node_remove(struct map_node *node, unsigned int index)
{
	struct record record;

	if (record_at(node, index, &record) || record_cost(&record) > node->used)
		return -EUCLEAN;
	node->used -= record_cost(&record);
	node->count--;
	memmove(node->tag + index, node->tag + index + 1,
		(node->count - index) * sizeof(struct map_tag));
	return 0;
}

int stmk__node_gather(const struct map_node *node, struct record *records)
{
	size_t used = 0;

	for (unsigned int i = 0; i < node->count; i++) {
		if (record_at(node, i, &records[i]))
			return -EUCLEAN;
		used += record_cost(&records[i]);
	}
	return used == node->used ? 0 : -EUCLEAN;
}

size_t stmk__common_prefix(const struct record *a, const struct record *b)
{
	const uint8_t *a_key = a->key, *b_key = b->key;
	size_t size = 0;

	while (size < a->key_size && size < b->key_size && a_key[size] == b_key[size])
		size++;
	return size;
}

int stmk__node_build(struct map_node *node, unsigned int level, const struct record *records,
		     unsigned int count)
{
	unsigned int first = !!level;

	memset(node, 0, sizeof(*node));
	node->magic = MAP_NODE_MAGIC;
	node->level = level;
	node->heap = MAP_NODE_SIZE;
	if (count > first) {
		size_t common = stmk__common_prefix(&records[first], &records[count - 1]);

		node->prefix_size = common < MAP_PREFIX_MAX ? common : MAP_PREFIX_MAX;
		memcpy(node->prefix, records[first].key, node->prefix_size);
	}
	for (unsigned int i = 0; i < count; i++) {
		struct record record = records[i];

		if (i < first)
			record.key_size = 0;
		if (record_cost(&record) > gap(node))
			return -EUCLEAN;
		place(node, i, &record);
	}
	return 0;
}
