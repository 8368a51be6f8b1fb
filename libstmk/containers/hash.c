// SPDX-License-Identifier: MIT
/*
 * The hash map: a trie of directories over small buckets.
 *
 * A full bucket turns into a directory under the same ref, and an emptied directory back
 * into a bucket. So growth writes nothing above the bucket: it never overtakes a writer
 * of another bucket, and it never moves more than one bucket's entries.
 */
#include <sys/random.h>

#include <stmk_hash.h>

#include "field.h"
#include "siphash.h"

#define SERIAL_MASK	((UINT64_C(1) << HASH_SERIAL_BITS) - 1)
#define ROOT_FANOUT	(1U << HASH_ROOT_BITS)
#define LEVEL_FANOUT	(1U << HASH_LEVEL_BITS)
#define ENTRY_SIZE_MAX	(sizeof(struct hash_entry) + 2 * sizeof(struct field))
#define BUCKET_SIZE_MAX	(sizeof(struct hash_node) + HASH_BUCKET_MAX * ENTRY_SIZE_MAX)
/* Far enough below HASH_BUCKET_MAX that one key cannot split and fold a node by turns. */
#define FOLD_MAX	(HASH_BUCKET_MAX / 3)

static_assert(HASH_ROOT_BITS + (HASH_DEPTH_MAX - 1) * HASH_LEVEL_BITS + HASH_SERIAL_BITS <= 64,
	      "equal hashes share a bucket");

struct directory {
	struct hash_node node;
	stmk_ref child[ROOT_FANOUT];
};

/* A bucket being built. */
union draft {
	struct hash_node node;
	char bytes[BUCKET_SIZE_MAX];
};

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

static unsigned int fanout(unsigned int depth)
{
	return depth ? LEVEL_FANOUT : ROOT_FANOUT;
}

/* A child of a directory at @depth covers 1 << child_shift(@depth) positions. */
static unsigned int child_shift(unsigned int depth)
{
	return 64 - HASH_ROOT_BITS - depth * HASH_LEVEL_BITS;
}

static unsigned int child_index(unsigned int depth, uint64_t position)
{
	return position >> child_shift(depth) & (fanout(depth) - 1);
}

static uint64_t child_first(const struct hash_node *directory, unsigned int index)
{
	return directory->first | (uint64_t)index << child_shift(directory->depth);
}

static uint64_t bucket_last(const struct hash_node *bucket)
{
	return bucket->first | ((UINT64_C(1) << child_shift(bucket->depth - 1)) - 1);
}

static size_t directory_size(unsigned int depth)
{
	return sizeof(struct hash_node) + fanout(depth) * sizeof(stmk_ref);
}

static stmk_ref child_ref(const struct node *directory, unsigned int index)
{
	return ((const stmk_ref *)(directory->bytes + sizeof(struct hash_node)))[index];
}

static bool is_bucket(const struct node *node)
{
	return node->head.magic == HASH_BUCKET_MAGIC;
}

static size_t entry_size(const struct hash_entry *entry)
{
	return sizeof(*entry) + field_size(entry->value_size) + field_size(entry->key_size);
}

static const void *value_field(const struct hash_entry *entry)
{
	return entry + 1;
}

static const void *key_field(const struct hash_entry *entry)
{
	return (const char *)(entry + 1) + field_size(entry->value_size);
}

/* The entry at @offset, or NULL if it runs over the bucket's end. */
static const struct hash_entry *entry_at(const struct node *bucket, size_t offset)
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

/* A node says where it belongs, so damage can make neither a cycle nor two ways to it. */
static inline int read_node(struct stmk_tx *tx, stmk_ref ref, unsigned int depth, uint64_t first,
			    struct node *node)
{
	size_t size;

	node->ref = ref;
	node->bytes = stmk_read_whole(tx, ref, &size);
	if (!node->bytes)
		return stored_error(tx);
	/* All of a directory, or of a usual bucket. */
	prefetch_range(node->bytes, 256);
	if (size < sizeof(node->head))
		return -EUCLEAN;
	memcpy(&node->head, node->bytes, sizeof(node->head));
	return node->head.size == size && node->head.depth == depth && node->head.first == first &&
	       node_is_sound(&node->head) ? 0 : -EUCLEAN;
}

static int read_child(struct stmk_tx *tx, const struct node *directory, unsigned int index,
		      struct node *child)
{
	return read_node(tx, child_ref(directory, index), directory->head.depth + 1,
			 child_first(&directory->head, index), child);
}

/* For those who take a bucket whole. A lookup checks only the entries that it passes. */
static int check_bucket(const struct node *bucket)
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
	int err = read_node(tx, hash->hash.root, 0, 0, node);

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
		/* A new key takes the least free serial. */
		if (entry->position == place->position)
			place->position++;
		if (entry->position < place->position)
			place->offset = offset + entry_size(entry);
	}
	return 0;
}

static int find(struct stmk_tx *tx, stmk_ref ref, const void *key, size_t key_size,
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

static int free_strings(struct stmk_tx *tx, const struct hash_entry *entry)
{
	int err = stmk__field_free(tx, key_field(entry), entry->key_size);

	return err ? err : stmk__field_free(tx, value_field(entry), entry->value_size);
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

/* The room is there if the entries come from sound nodes, HASH_BUCKET_MAX at most. */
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
		if (stmk_publish(tx, directory->child[i]))
			return access_error(tx);
	}
	return 0;
}

static int split(struct stmk_tx *tx, const struct node *bucket)
{
	struct directory directory;
	int err = check_bucket(bucket);

	if (err)
		return err;
	/* No 25 keys share 54 bits of a secret hash. */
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

/* Rewrites the bucket with @entry, unless NULL, at @place, and without what was there. */
static int splice(struct stmk_tx *tx, const struct place *place, const struct hash_entry *entry)
{
	const struct node *bucket = &place->bucket;
	size_t rest = place->offset + (place->entry ? entry_size(place->entry) : 0);
	union draft draft;
	int err = check_bucket(bucket);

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
		err = stmk__field_free(tx, value_field(place->entry), place->entry->value_size);
	} else {
		err = stmk__field_init(tx, key, item->key, item->key_size);
	}

	/* Each split takes the key's bucket one deeper, so this ends. */
	while (!err && !place->entry && place->bucket.head.count == HASH_BUCKET_MAX) {
		err = split(tx, &place->bucket);
		if (!err)
			err = field_read(tx, key, item->key_size, &key_copy);
		if (!err)
			err = find(tx, hash, key_copy, item->key_size, place);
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
	err = find(tx, hash, item->key, item->key_size, &place);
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
	struct directory *root;
	int err;

	if (!hash)
		return -EINVAL;
	/* It can be interrupted, but only before it has given anything. */
	while (getrandom(contents.hash.seed, sizeof(contents.hash.seed), 0) < 0) {
		if (errno != EINTR)
			return -errno;
	}
	root = stmk_alloc(tx, sizeof(*root), &contents.hash.root);
	if (!root)
		return access_error(tx);
	/* Starting wide keeps the first writers apart. */
	err = make_directory(tx, &nothing, root);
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

int stmk_hash_get(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		  struct stmk_item *item)
{
	struct place place;
	int err = find(tx, hash, key, key_size, &place);

	if (err)
		return err;
	if (!place.entry)
		return -ENOENT;
	return item ? read_item(tx, place.entry, item) : 0;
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
	int ret = find(tx, hash, key, key_size, &place);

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

	/* Only an emptied bucket looks at its siblings: reading them invites conflicts. */
	for (unsigned int depth = place.bucket.head.depth - 1; depth; depth--) {
		unsigned int shift = child_shift(depth - 1);

		ret = fold(tx, place.path[depth], depth, place.position >> shift << shift);
		if (ret <= 0)
			return ret;
	}
	return 0;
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
	int ret = check_bucket(bucket);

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

/* It starts again from the root after each change. */
static int scan(struct stmk_tx *tx, stmk_ref ref, uint64_t *cursor, stmk_visitor *visit, void *arg)
{
	struct container hash;
	struct node root;
	int ret;

	do {
		ret = container_read(tx, ref, HASH_MAGIC, &hash) ?:
		      read_node(tx, hash.hash.root, 0, 0, &root) ?:
		      scan_node(tx, &root, cursor, visit, arg);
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

static int drop_entries(struct stmk_tx *tx, const struct node *bucket, int *budget)
{
	size_t offset = sizeof(struct hash_node);
	int err = check_bucket(bucket);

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
	struct node root;

	return read_node(tx, hash->hash.root, 0, 0, &root) ?: drop_node(tx, &root, drop);
}
