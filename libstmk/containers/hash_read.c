// SPDX-License-Identifier: MIT
/* The hash map's lookups and scans. */
#include "hash.h"
#include "siphash.h"

/* Checks every entry, for a caller that uses them all. A lookup checks only those it passes. */
int stmk__hash_check_bucket(const struct node *bucket)
{
	const struct hash_entry *entry, *previous = NULL;
	size_t offset = sizeof(struct hash_node);

	for (unsigned int i = 0; i < bucket->head.count; i++) {
		entry = entry_at(bucket, offset);
		if (!entry || entry->position < bucket->head.first ||
		    entry->position > bucket_last(&bucket->head) ||
		    (entry->position & SERIAL_MASK) > HASH_BUCKET_MAX ||
		    (previous && entry->position <= previous->position))
			return -EUCLEAN;
		previous = entry;
		offset += entry_size(entry);
	}
	return offset == bucket->head.size ? 0 : -EUCLEAN;
}

/* Finds the bucket for @place->position. */
static int descend(struct stmk_tx *tx, const struct container *hash, struct place *place)
{
	struct node *node = &place->bucket;
	uint64_t position = place->position;
	int err = read_node(tx, hash->hash.top, 0, 0, node);

	for (unsigned int depth = 0; !err && !is_bucket(node); depth++) {
		unsigned int shift = child_shift(depth);

		place->path[depth] = node->ref;
		err = read_node(tx, child_ref(node, child_index(depth, position)), depth + 1,
				position >> shift << shift, node);
	}
	return err;
}

/* Returns 1 if @entry has this key, else 0, or an error. */
static int has_key(struct stmk_tx *tx, const struct hash_entry *entry, const void *key, size_t size)
{
	const void *stored;
	int err;

	if (entry->key_size != size)
		return 0;
	err = field_read(tx, key_field(entry), size, &stored);
	if (err)
		return err;
	return !size || !memcmp(stored, key, size);
}

static int search_bucket(struct stmk_tx *tx, struct place *place, const void *key, size_t key_size)
{
	const struct node *bucket = &place->bucket;
	uint64_t code = place->position & ~SERIAL_MASK;
	const struct hash_entry *entry;
	size_t offset;
	int ret;

	place->entry = NULL;
	place->position = code;
	place->offset = sizeof(struct hash_node);
	for (offset = place->offset; offset < bucket->head.size; offset += entry_size(entry)) {
		entry = entry_at(bucket, offset);
		if (!entry)
			return -EUCLEAN;
		if (entry->position > (code | SERIAL_MASK))
			break;
		ret = entry->position < code ? 0 : has_key(tx, entry, key, key_size);
		if (ret < 0)
			return ret;
		if (ret) {
			place->entry = entry;
			place->position = entry->position;
			place->offset = offset;
			break;
		}
		/* A new key gets the lowest serial that no key with the same hash has. */
		if (entry->position == place->position)
			place->position++;
		if (entry->position < place->position)
			place->offset = offset + entry_size(entry);
	}
	return 0;
}

int stmk__hash_find(struct stmk_tx *tx, stmk_ref ref, const void *key, size_t key_size,
		    struct place *place)
{
	struct container hash;
	int err;

	err = check_string(key, key_size, STMK_HASH_KEY_MAX);
	if (err)
		return err;
	err = container_read(tx, ref, HASH_MAGIC, &hash);
	if (err)
		return err;
	place->position = siphash13(hash.hash.seed, key, key_size);
	err = descend(tx, &hash, place);
	return err ? err : search_bucket(tx, place, key, key_size);
}

static int read_item(struct stmk_tx *tx, const struct hash_entry *entry, struct stmk_item *item)
{
	int err = field_read(tx, key_field(entry), entry->key_size, &item->key);

	item->key_size = entry->key_size;
	item->value_size = entry->value_size;
	return err ? err : field_read(tx, value_field(entry), entry->value_size, &item->value);
}

int stmk_hash_get(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		  struct stmk_item *item)
{
	struct place place;
	int err = stmk__hash_find(tx, hash, key, key_size, &place);

	if (err)
		return err;
	if (!place.entry)
		return -ENOENT;
	return item ? read_item(tx, place.entry, item) : 0;
}

/*
 * Visits the entries of @bucket from *@cursor on, until the visitor stops or makes a
 * change. Leaves *@cursor at the next position to look at: 0 past the last.
 */
static int scan_bucket(struct stmk_tx *tx, const struct node *bucket, uint64_t *cursor,
		       stmk_visitor *visit, void *arg)
{
	unsigned long changes = stmk__container_changes;
	size_t offset = sizeof(struct hash_node);
	int ret = stmk__hash_check_bucket(bucket);

	if (ret)
		return ret;
	while (offset < bucket->head.size) {
		const struct hash_entry *entry = entry_at(bucket, offset);
		struct stmk_item item;

		if (!entry)
			return -EUCLEAN;
		offset += entry_size(entry);
		if (entry->position < *cursor)
			continue;
		ret = read_item(tx, entry, &item);
		if (ret)
			return ret;
		*cursor = entry->position + 1;
		ret = visit(tx, &item, arg);
		if (ret || changes != stmk__container_changes)
			return ret;
	}
	*cursor = bucket_last(&bucket->head) + 1;
	return 0;
}

/* The same for all that is under @node. */
static int scan_node(struct stmk_tx *tx, const struct node *node, uint64_t *cursor,
		     stmk_visitor *visit, void *arg)
{
	unsigned long changes = stmk__container_changes;
	struct node child;
	int ret = 0;

	if (is_bucket(node))
		return scan_bucket(tx, node, cursor, visit, arg);
	for (unsigned int i = child_index(node->head.depth, *cursor);
	     i < node->head.count && !ret && changes == stmk__container_changes; i++)
		ret = read_child(tx, node, i, &child) ?: scan_node(tx, &child, cursor, visit, arg);
	return ret;
}

/* Scans from *@cursor on. If the visitor changes any map, this starts again from the top node. */
static int scan(struct stmk_tx *tx, stmk_ref ref, uint64_t *cursor, stmk_visitor *visit, void *arg)
{
	struct container hash;
	struct node top;
	int ret;

	do {
		ret = container_read(tx, ref, HASH_MAGIC, &hash) ?:
		      read_node(tx, hash.hash.top, 0, 0, &top) ?:
		      scan_node(tx, &top, cursor, visit, arg);
	} while (!ret && *cursor);
	return ret;
}

int stmk_hash_scan(struct stmk_tx *tx, stmk_ref hash, stmk_visitor *visit, void *arg)
{
	uint64_t cursor = 0;

	return visit ? scan(tx, hash, &cursor, visit, arg) : -EINVAL;
}

int stmk_hash_next(struct stmk_tx *tx, stmk_ref hash, uint64_t *cursor, struct stmk_item *item)
{
	uint64_t next;
	int ret;

	if (!cursor)
		return -EINVAL;
	next = *cursor;
	ret = scan(tx, hash, &next, stmk__take_first, item);
	if (ret <= 0)
		return ret ? ret : -ENOENT;
	*cursor = next;
	return 0;
}
