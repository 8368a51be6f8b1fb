// SPDX-License-Identifier: MIT
/* Making, changing and destroying a hash map. */
#include <sys/random.h>

#include "hash.h"

#define BUCKET_SIZE_MAX	(sizeof(struct hash_node) + HASH_BUCKET_MAX * ENTRY_SIZE_MAX)
/*
 * A directory with at most this many entries is folded back into a bucket. That is far below
 * HASH_BUCKET_MAX, so adding and deleting one key cannot split and fold a node over and over.
 */
#define FOLD_MAX	(HASH_BUCKET_MAX / 3)

struct directory {
	struct hash_node node;
	stmk_ref child[TOP_FANOUT];
};

/* A bucket being built. */
union draft {
	struct hash_node node;
	char bytes[BUCKET_SIZE_MAX];
};

static int free_strings(struct stmk_tx *tx, const struct hash_entry *entry)
{
	int err = stmk__field_free(tx, key_field(entry), entry->key_size, false);

	return err ? err : stmk__field_free(tx, value_field(entry), entry->value_size, false);
}

static void draft_begin(union draft *draft, unsigned int depth, uint64_t first)
{
	draft->node = (struct hash_node) {
		.magic = HASH_BUCKET_MAGIC,
		.depth = depth,
		.size = sizeof(draft->node),
		.first = first,
	};
}

/* The draft has room for HASH_BUCKET_MAX entries from nodes that have been checked. */
static void draft_append(union draft *draft, const void *bytes, size_t size)
{
	memcpy(draft->bytes + draft->node.size, bytes, size);
	draft->node.size += size;
}

/* Shares @bucket's entries out among new buckets, and makes @directory their parent. */
static int make_directory(struct stmk_tx *tx, const struct node *bucket,
			  struct directory *directory)
{
	unsigned int depth = bucket->head.depth;
	size_t end = sizeof(struct hash_node);

	directory->node = bucket->head;
	directory->node.magic = HASH_DIRECTORY_MAGIC;
	directory->node.count = fanout(depth);
	directory->node.size = directory_size(depth);

	for (unsigned int i = 0; i < fanout(depth); i++) {
		struct hash_node *child, head = {
			.magic = HASH_BUCKET_MAGIC,
			.depth = depth + 1,
			.first = child_first(&directory->node, i),
		};
		size_t start = end;

		while (end < bucket->head.size) {
			const struct hash_entry *entry = entry_at(bucket, end);

			if (!entry)
				return -EUCLEAN;
			if (entry->position > bucket_last(&head))
				break;
			end += entry_size(entry);
			head.count++;
		}
		head.size = sizeof(head) + end - start;
		child = stmk_alloc(tx, head.size, &directory->child[i]);
		if (!child)
			return access_error(tx);
		*child = head;
		memcpy(child + 1, bucket->bytes + start, end - start);
		if (publish_new(tx, directory->child[i]))
			return access_error(tx);
	}
	return 0;
}

static int split(struct stmk_tx *tx, const struct node *bucket)
{
	struct directory directory;
	int err = stmk__hash_check_bucket(bucket);

	if (err)
		return err;
	/* Only damage can fill so deep a bucket: 25 keys would have to share 54 bits of hash. */
	if (bucket->head.depth == HASH_DEPTH_MAX)
		return -EUCLEAN;
	err = make_directory(tx, bucket, &directory);
	return err ? err : write_stored(tx, bucket->ref, &directory, directory.node.size);
}

/*
 * Turns a directory into a bucket, if it has only buckets and they hold little.
 * Returns 1 if the result is an empty bucket, else 0, or an error.
 */
static int fold(struct stmk_tx *tx, stmk_ref ref, unsigned int depth, uint64_t first)
{
	struct node directory, child;
	union draft draft;
	int err;

	err = read_node(tx, ref, depth, first, &directory);
	if (err)
		return err;
	if (is_bucket(&directory))
		return -EUCLEAN;

	draft_begin(&draft, depth, first);
	for (unsigned int i = 0; i < LEVEL_FANOUT; i++) {
		err = read_child(tx, &directory, i, &child);
		if (err)
			return err;
		if (!is_bucket(&child) || draft.node.count + child.head.count > FOLD_MAX)
			return 0;
		draft.node.count += child.head.count;
		draft_append(&draft, child.bytes + sizeof(child.head),
			     child.head.size - sizeof(child.head));
	}
	for (unsigned int i = 0; i < LEVEL_FANOUT; i++) {
		err = free_stored(tx, child_ref(&directory, i));
		if (err)
			return err;
	}
	err = write_stored(tx, ref, &draft, draft.node.size);
	return err ? err : !draft.node.count;
}

/* Rewrites the bucket without the entry at @place, if any, and with @entry there, if not NULL. */
static int splice(struct stmk_tx *tx, const struct place *place, const struct hash_entry *entry)
{
	const struct node *bucket = &place->bucket;
	size_t rest = place->offset + (place->entry ? entry_size(place->entry) : 0);
	union draft draft;
	int err = stmk__hash_check_bucket(bucket);

	if (err)
		return err;
	draft_begin(&draft, bucket->head.depth, bucket->head.first);
	draft.node.count = bucket->head.count + !!entry - !!place->entry;
	draft_append(&draft, bucket->bytes + sizeof(draft.node),
		     place->offset - sizeof(draft.node));
	if (entry)
		draft_append(&draft, entry, entry_size(entry));
	draft_append(&draft, bucket->bytes + rest, bucket->head.size - rest);
	return write_stored(tx, bucket->ref, &draft, draft.node.size);
}

/* Points *@value at the writable value of the entry at @offset in the bucket @ref. */
static int modify_value(struct stmk_tx *tx, stmk_ref ref, size_t offset,
			const struct hash_entry *entry, void **value)
{
	char *bytes;

	if (string_is_long(entry->value_size))
		return stmk__field_modify_long(tx, value_field(entry), entry->value_size, value);
	bytes = stmk_modify(tx, ref, offset + entry_size(entry));
	if (!bytes)
		return stored_error(tx);
	*value = bytes + offset + sizeof(*entry);
	return 0;
}

static int overwrite_value(struct stmk_tx *tx, const struct place *place, const void *value)
{
	size_t size = place->entry->value_size;
	void *stored;
	int err;

	if (string_is_long(size))
		return stmk__field_overwrite(tx, value_field(place->entry), value, size);
	if (!size)
		return 0;
	err = modify_value(tx, place->bucket.ref, place->offset, place->entry, &stored);
	if (!err)
		memmove(stored, value, size);
	return err;
}

/* Stores an entry for a new key, or for a value of a new size. */
static int store_entry(struct stmk_tx *tx, stmk_ref hash, struct place *place,
		       const struct stmk_item *item, void **writable)
{
	union {
		struct hash_entry entry;
		char bytes[ENTRY_SIZE_MAX];
	} new = { .entry = { .key_size = item->key_size, .value_size = item->value_size } };
	char *value = new.bytes + sizeof(new.entry), *key = value + field_size(item->value_size);
	const void *key_copy;
	int err;

	err = stmk__field_init(tx, value, item->value, item->value_size);
	if (err)
		return err;
	if (place->entry) {
		memcpy(key, key_field(place->entry), field_size(item->key_size));
		err = stmk__field_free(tx, value_field(place->entry), place->entry->value_size,
				       false);
	} else {
		err = stmk__field_init(tx, key, item->key, item->key_size);
	}

	/* Each split takes the key's bucket one deeper, so this ends. */
	while (!err && !place->entry && place->bucket.head.count == HASH_BUCKET_MAX) {
		err = split(tx, &place->bucket);
		if (!err)
			err = field_read(tx, key, item->key_size, &key_copy);
		if (!err)
			err = stmk__hash_find(tx, hash, key_copy, item->key_size, place);
	}
	if (err)
		return err;

	new.entry.position = place->position;
	err = splice(tx, place, &new.entry);
	if (err || !writable)
		return err;
	return modify_value(tx, place->bucket.ref, place->offset, &new.entry, writable);
}

static int store(struct stmk_tx *tx, stmk_ref hash, const struct stmk_item *item,
		 enum store_mode mode, void **writable)
{
	struct place place;
	bool fits;
	int err;

	if (item->value_size > STMK_VALUE_MAX)
		return -E2BIG;
	if (mode == STORE_MODIFY ? !writable : item->value_size && !item->value)
		return -EINVAL;
	err = stmk__hash_find(tx, hash, item->key, item->key_size, &place);
	if (err)
		return err;
	if (place.entry && mode == STORE_INSERT)
		return -EEXIST;
	fits = place.entry && place.entry->value_size == item->value_size;
	if (place.entry && !fits && mode == STORE_MODIFY)
		return -EINVAL;

	stmk__container_changes++;
	if (!fits)
		return store_entry(tx, hash, &place, item, writable);
	if (mode == STORE_MODIFY)
		return modify_value(tx, place.bucket.ref, place.offset, place.entry, writable);
	return overwrite_value(tx, &place, item->value);
}

int stmk_hash_create(struct stmk_tx *tx, stmk_ref *hash)
{
	static const struct hash_node empty = { .size = sizeof(empty) };
	const struct node nothing = { .head = empty, .bytes = (const char *)&empty };
	struct container contents = { .magic = HASH_MAGIC };
	struct directory *top;
	int err;

	if (!hash)
		return -EINVAL;
	/* A signal can interrupt getrandom(), but so short a request never gets only a part. */
	while (getrandom(contents.hash.seed, sizeof(contents.hash.seed), 0) < 0) {
		if (errno != EINTR)
			return -errno;
	}
	top = stmk_alloc(tx, sizeof(*top), &contents.hash.top);
	if (!top)
		return access_error(tx);
	/* Start with many buckets, so that the first writers seldom conflict. */
	err = make_directory(tx, &nothing, top);
	return err ? err : stmk__container_create(tx, &contents, hash);
}

static int make(struct stmk_tx *tx, uint64_t capacity __attribute__((unused)), stmk_ref *hash)
{
	return stmk_hash_create(tx, hash);
}

int stmk_hash_open(struct stmk_region *region, const char *name, stmk_ref *hash)
{
	return stmk__container_open(region, name, HASH_MAGIC, make, 0, hash);
}

int stmk_hash_put(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		  const void *value, size_t value_size)
{
	const struct stmk_item item = { key, key_size, value, value_size };

	return store(tx, hash, &item, STORE_PUT, NULL);
}

int stmk_hash_insert(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		     const void *value, size_t value_size)
{
	const struct stmk_item item = { key, key_size, value, value_size };

	return store(tx, hash, &item, STORE_INSERT, NULL);
}

int stmk_hash_modify(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		     void **value, size_t value_size)
{
	const struct stmk_item item = { key, key_size, NULL, value_size };

	return store(tx, hash, &item, STORE_MODIFY, value);
}

int stmk_hash_delete(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size)
{
	struct place place;
	int ret = stmk__hash_find(tx, hash, key, key_size, &place);

	if (ret)
		return ret;
	if (!place.entry)
		return -ENOENT;

	stmk__container_changes++;
	ret = free_strings(tx, place.entry);
	if (!ret)
		ret = splice(tx, &place, NULL);
	if (ret || place.bucket.head.count > 1)
		return ret;

	/*
	 * Try to fold only when a bucket has become empty, since that reads all its siblings, and
	 * so can conflict with their writers.
	 */
	for (unsigned int depth = place.bucket.head.depth - 1; depth; depth--) {
		unsigned int shift = child_shift(depth - 1);

		ret = fold(tx, place.path[depth], depth, place.position >> shift << shift);
		if (ret <= 0)
			return ret;
	}
	return 0;
}

static int drop_entries(struct stmk_tx *tx, const struct node *bucket, int *budget)
{
	size_t offset = sizeof(struct hash_node);
	int err = stmk__hash_check_bucket(bucket);

	while (!err && offset < bucket->head.size) {
		const struct hash_entry *entry = entry_at(bucket, offset);

		if (!entry)
			return -EUCLEAN;
		offset += entry_size(entry);
		*budget -= string_is_long(entry->key_size) + string_is_long(entry->value_size);
		err = free_strings(tx, entry);
	}
	return err;
}

/* Frees @node and what is under it. */
static int drop_node(struct stmk_tx *tx, const struct node *node, struct drop *drop)
{
	int ret = is_bucket(node) ? drop_entries(tx, node, &drop->budget) : 0;

	for (unsigned int i = 0; !ret && !is_bucket(node) && i < node->head.count; i++) {
		struct node child;

		if (drop->budget <= 0)
			return DROP_AGAIN;
		ret = stmk__is_dropped(tx, drop, child_ref(node, i));
		if (ret > 0)
			ret = 0;
		else if (!ret)
			ret = read_child(tx, node, i, &child) ?: drop_node(tx, &child, drop);
	}
	if (ret)
		return ret;
	drop->budget--;
	return free_stored(tx, node->ref);
}

int stmk__hash_drop(struct stmk_tx *tx, const struct container *hash, struct drop *drop)
{
	struct node top;

	return read_node(tx, hash->hash.top, 0, 0, &top) ?: drop_node(tx, &top, drop);
}
