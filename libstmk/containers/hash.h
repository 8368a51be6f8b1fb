/* SPDX-License-Identifier: MIT */
/*
 * The hash map: a trie of directories over small buckets.
 *
 * A full bucket turns into a directory under the same ref, and an emptied directory back
 * into a bucket. So growth writes nothing above the bucket: it never overtakes a writer
 * of another bucket, and it never moves more than one bucket's entries.
 */
#ifndef STMK_CONTAINERS_HASH_H
#define STMK_CONTAINERS_HASH_H

#include <stmk_hash.h>

#include "field.h"

#define SERIAL_MASK	((UINT64_C(1) << HASH_SERIAL_BITS) - 1)
#define TOP_FANOUT	(1U << HASH_TOP_BITS)
#define LEVEL_FANOUT	(1U << HASH_LEVEL_BITS)
#define ENTRY_SIZE_MAX	(sizeof(struct hash_entry) + 2 * sizeof(struct field))

static_assert(HASH_TOP_BITS + (HASH_DEPTH_MAX - 1) * HASH_LEVEL_BITS + HASH_SERIAL_BITS <= 64,
	      "equal hashes share a bucket");

/* A node that was read, with a checked copy of its header. */
struct node {
	stmk_ref ref;
	struct hash_node head;
	const char *bytes;
};

/* Where a key is, or would be. */
struct place {
	struct node bucket;
	uint64_t position;
	size_t offset;				/* in the bucket */
	const struct hash_entry *entry;		/* NULL if the key is absent */
	stmk_ref path[HASH_DEPTH_MAX];		/* the directories above, by depth */
};

static inline unsigned int fanout(unsigned int depth)
{
	return depth ? LEVEL_FANOUT : TOP_FANOUT;
}

/* A child of a directory at @depth covers 1 << child_shift(@depth) positions. */
static inline unsigned int child_shift(unsigned int depth)
{
	return 64 - HASH_TOP_BITS - depth * HASH_LEVEL_BITS;
}

static inline unsigned int child_index(unsigned int depth, uint64_t position)
{
	return position >> child_shift(depth) & (fanout(depth) - 1);
}

static inline uint64_t child_first(const struct hash_node *directory, unsigned int index)
{
	return directory->first | (uint64_t)index << child_shift(directory->depth);
}

static inline uint64_t bucket_last(const struct hash_node *bucket)
{
	return bucket->first | ((UINT64_C(1) << child_shift(bucket->depth - 1)) - 1);
}

static inline size_t directory_size(unsigned int depth)
{
	return sizeof(struct hash_node) + fanout(depth) * sizeof(stmk_ref);
}

static inline stmk_ref child_ref(const struct node *directory, unsigned int index)
{
	return ((const stmk_ref *)(directory->bytes + sizeof(struct hash_node)))[index];
}

static inline bool is_bucket(const struct node *node)
{
	return node->head.magic == HASH_BUCKET_MAGIC;
}

static inline size_t entry_size(const struct hash_entry *entry)
{
	return sizeof(*entry) + field_size(entry->value_size) + field_size(entry->key_size);
}

static inline const void *value_field(const struct hash_entry *entry)
{
	return entry + 1;
}

static inline const void *key_field(const struct hash_entry *entry)
{
	return (const char *)(entry + 1) + field_size(entry->value_size);
}

/* The entry at @offset, or NULL if it runs over the bucket's end. */
static inline const struct hash_entry *entry_at(const struct node *bucket, size_t offset)
{
	const struct hash_entry *entry = (const void *)(bucket->bytes + offset);
	size_t left = bucket->head.size - offset;

	return left >= sizeof(*entry) && left >= entry_size(entry) ? entry : NULL;
}

static inline bool node_is_sound(const struct hash_node *head)
{
	if (head->magic == HASH_DIRECTORY_MAGIC)
		return head->depth < HASH_DEPTH_MAX && head->count == fanout(head->depth) &&
		       head->size == directory_size(head->depth);
	return head->magic == HASH_BUCKET_MAGIC && head->depth && head->count <= HASH_BUCKET_MAX &&
	       head->size >= (head->count + 1) * sizeof(struct hash_entry) &&
	       head->size <= sizeof(*head) + head->count * ENTRY_SIZE_MAX;
}

/*
 * Each node stores its own depth and first position, and they are checked here. So a damaged ref
 * can neither make a cycle nor lead to one node twice.
 */
static inline int read_node(struct stmk_tx *tx, stmk_ref ref, unsigned int depth, uint64_t first,
			    struct node *node)
{
	size_t size;

	node->ref = ref;
	node->bytes = stmk_read_whole(tx, ref, &size);
	if (!node->bytes)
		return stored_error(tx);
	/* This covers all of a lower directory, or of a bucket of the usual size. */
	prefetch_range(node->bytes, 256);
	if (size < sizeof(node->head))
		return -EUCLEAN;
	memcpy(&node->head, node->bytes, sizeof(node->head));
	return node->head.size == size && node->head.depth == depth && node->head.first == first &&
	       node_is_sound(&node->head) ? 0 : -EUCLEAN;
}

static inline int read_child(struct stmk_tx *tx, const struct node *directory, unsigned int index,
			     struct node *child)
{
	return read_node(tx, child_ref(directory, index), directory->head.depth + 1,
			 child_first(&directory->head, index), child);
}

int stmk__hash_check_bucket(const struct node *bucket);
int stmk__hash_find(struct stmk_tx *tx, stmk_ref ref, const void *key, size_t key_size,
		    struct place *place);

#endif
