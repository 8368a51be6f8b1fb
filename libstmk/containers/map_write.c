// SPDX-License-Identifier: MIT
/*
 * The ordered map's changes. A change writes only its leaf, unless that splits or merges. The top
 * node keeps its ref as the tree grows and shrinks, so the container is never written.
 */
#include "map.h"

/*
 * A node is merged with a neighbour if it uses less than the first, and the two together no more
 * than the second. So adding and deleting one key cannot split and merge a node over and over.
 */
#define MERGE_BELOW	(NODE_ROOM / 4)
#define MERGE_INTO	(NODE_ROOM * 3 / 4)

/* A record with room for its own bytes. */
struct loose_record {
	struct record record;
	struct field field;
	char key[STMK_MAP_KEY_MAX];
};

static void set_key(struct loose_record *loose, const void *key, size_t size)
{
	if (size)
		memmove(loose->key, key, size);
	loose->record.key = loose->key;
	loose->record.key_size = size;
	loose->record.field = &loose->field;
}

static struct record child_record(const void *key, size_t key_size, const stmk_ref *child)
{
	return (struct record) { key, child, key_size, sizeof(*child) };
}

static int modify_node(struct stmk_tx *tx, struct step *step, struct map_node **node)
{
	unsigned int count = step->node->count, level = step->node->level;

	*node = stmk_modify(tx, step->ref, sizeof(**node));
	if (!*node)
		return stored_error(tx);
	step->node = *node;
	/* Under STMK_FORWARD the node may differ from the one that @step->index was found in. */
	return node_is_sound(*node) && (*node)->count == count && (*node)->level == level ?
	       0 : -EUCLEAN;
}

static int new_node(struct stmk_tx *tx, unsigned int level, const struct record *records,
		    unsigned int count, stmk_ref *ref)
{
	struct map_node *node = stmk_alloc(tx, sizeof(*node), ref);
	int err = node ? stmk__node_build(node, level, records, count) : access_error(tx);

	stmk_release(tx, *ref);
	return err;
}

/* Rebuilds @node from @records, which may lie in it. */
static int rebuild(struct map_node *node, unsigned int level, const struct record *records,
		   unsigned int count)
{
	struct map_node draft;
	int err = stmk__node_build(&draft, level, records, count);

	if (!err)
		*node = draft;
	return err;
}

/* Whether the path leads to the place after the greatest key at @level. */
static bool is_append(const struct path *path, unsigned int level)
{
	if (path->step[level].index < path->step[level].node->count)
		return false;
	while (++level <= path->top_level) {
		if (path->step[level].index + 1 < path->step[level].node->count)
			return false;
	}
	return true;
}

/* How many of @records, which cost @total, go to the left. */
static unsigned int split_point(const struct record *records, unsigned int count, size_t total)
{
	size_t left = record_cost(&records[0]);
	unsigned int point = 1;

	while (point < count - 1 && 2 * left + record_cost(&records[point]) < total)
		left += record_cost(&records[point++]);
	return point;
}

/* The length of the shortest prefix of @right's key that is greater than @left's key. */
static size_t bound_size(const struct record *left, const struct record *right)
{
	size_t common = stmk__common_prefix(left, right);

	return common < right->key_size ? common + 1 : common;
}

/*
 * Rebuilds @node, at @level of @path, with @new in it. If it must split and has a
 * parent, returns 1 and makes @new the record that the parent needs.
 */
static int insert_slowly(struct stmk_tx *tx, const struct path *path, unsigned int level,
			 struct map_node *node, struct loose_record *new)
{
	unsigned int index = path->step[level].index, count = node->count + 1, point;
	size_t total = node->used + record_cost(&new->record);
	struct record records[NODE_COUNT_MAX + 1], bound;
	char bound_key[STMK_MAP_KEY_MAX];
	stmk_ref left, right;
	int err;

	err = stmk__node_gather(node, records);
	if (err)
		return err;
	memmove(records + index + 1, records + index, (node->count - index) * sizeof(*records));
	records[index] = new->record;
	if (total <= NODE_ROOM)
		return rebuild(node, level, records, count);

	/* When keys are added in order, the left node will get no more, so leave it full. */
	point = is_append(path, level) ? count - 1 : split_point(records, count, total);
	err = new_node(tx, level, records + point, count - point, &right);
	if (err)
		return err;
	bound = child_record(bound_key, level ? records[point].key_size :
			     bound_size(&records[point - 1], &records[point]), &right);
	memcpy(bound_key, records[point].key, bound.key_size);

	if (level < path->top_level) {
		err = rebuild(node, level, records, point);
		set_key(new, bound_key, bound.key_size);
		new->record.value_size = sizeof(right);
		new->field.word[0] = right;
		return err ? err : 1;
	}
	if (level == MAP_LEVEL_MAX)
		return -ENOSPC;
	err = new_node(tx, level, records, point, &left);
	records[0] = child_record("", 0, &left);
	records[1] = bound;
	return err ? err : rebuild(node, level + 1, records, 2);
}

/* Inserts @new where @path ends. It may overwrite both. */
static int insert(struct stmk_tx *tx, struct path *path, struct loose_record *new)
{
	for (unsigned int level = 0;; level++) {
		struct step *step = &path->step[level];
		struct map_node *node;
		int ret = modify_node(tx, step, &node);

		if (ret || stmk__node_try_insert(node, step->index, &new->record))
			return ret;
		ret = insert_slowly(tx, path, level, node, new);
		if (ret <= 0)
			return ret;
		/* The new node follows the one that split. */
		step[1].index++;
	}
}

static int remove_record(struct stmk_tx *tx, struct step *step, unsigned int index)
{
	struct map_node *node;
	int err = modify_node(tx, step, &node);

	return err ? err : stmk__node_remove(node, index);
}

static int free_value(struct stmk_tx *tx, const struct map_node *leaf, unsigned int index)
{
	struct record record;

	if (record_at(leaf, index, &record))
		return -EUCLEAN;
	return stmk__field_free(tx, record.field, record_value_size(&record), false);
}

static int remove_item(struct stmk_tx *tx, struct step *leaf)
{
	int err = free_value(tx, leaf->node, leaf->index);

	return err ? err : remove_record(tx, leaf, leaf->index);
}

/* Joins the children @index - 1 and @index, if they fit. Returns 1 if so, 0, or an error. */
static int merge(struct stmk_tx *tx, struct step *parent, unsigned int index)
{
	struct record records[NODE_COUNT_MAX], bound;
	unsigned int left_count, count;
	struct step left, right;
	struct map_node *node;
	int err;

	if (!index || index >= parent->node->count)
		return 0;
	err = read_map_child(tx, parent->node, index - 1, &left);
	if (!err)
		err = read_map_child(tx, parent->node, index, &right);
	if (!err)
		err = record_at(parent->node, index, &bound);
	if (err)
		return err;
	if (left.node->used + right.node->used +
	    (left.node->level ? align8(bound.key_size) : 0) > MERGE_INTO)
		return 0;
	left_count = left.node->count;
	count = left_count + right.node->count;
	if (left.ref == right.ref || count > NODE_COUNT_MAX)
		return -EUCLEAN;

	err = modify_node(tx, &left, &node);
	if (!err)
		err = stmk__node_gather(node, records);
	if (!err)
		err = stmk__node_gather(right.node, records + left_count);
	if (err)
		return err;
	if (node->level) {
		/* The right node's first child will no longer be a first, so it needs its bound. */
		records[left_count].key = bound.key;
		records[left_count].key_size = bound.key_size;
	}
	err = rebuild(node, node->level, records, count);
	if (!err)
		err = free_stored(tx, right.ref);
	if (!err)
		err = remove_record(tx, parent, index);
	return err ? err : 1;
}

/* Deals with a node that has lost a record. Returns 1 if its parent has now lost one. */
static int shrink(struct stmk_tx *tx, const struct step *step, struct step *parent)
{
	int ret;

	if (!step->node->count) {
		ret = free_stored(tx, step->ref);
		if (!ret)
			ret = remove_record(tx, parent, parent->index);
		return ret ? ret : 1;
	}
	if (step->node->used >= MERGE_BELOW)
		return 0;
	ret = merge(tx, parent, parent->index);
	return ret ? ret : merge(tx, parent, parent->index + 1);
}

/* While the top node has one child, it takes that child's contents. */
static int lower_top(struct stmk_tx *tx, struct step *top)
{
	while (top->node->level && top->node->count == 1) {
		struct map_node *node;
		struct step child;
		int err = modify_node(tx, top, &node);

		if (!err)
			err = read_map_child(tx, node, 0, &child);
		if (err)
			return err;
		*node = *child.node;
		err = free_stored(tx, child.ref);
		if (err)
			return err;
	}
	return node_is_sound(top->node) ? 0 : -EUCLEAN;
}

int stmk_map_delete(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size)
{
	struct path path;
	int ret = stmk__map_find(tx, map, key, key_size, &path);

	if (ret)
		return ret;
	if (!path.found)
		return -ENOENT;

	stmk__container_changes++;
	ret = remove_item(tx, &path.step[0]);
	if (ret)
		return ret;
	for (unsigned int level = 0; level < path.top_level; level++) {
		ret = shrink(tx, &path.step[level], &path.step[level + 1]);
		if (ret <= 0)
			return ret;
	}
	return lower_top(tx, &path.step[path.top_level]);
}

/* Points *@value at the writable value of @leaf's item, which has @size bytes. */
static int modify_value(struct stmk_tx *tx, struct step *leaf, size_t size, void **value)
{
	struct map_node *node;
	struct record record;
	int err;

	if (!string_is_long(size)) {
		err = modify_node(tx, leaf, &node);
		if (err)
			return err;
	}
	if (record_at(leaf->node, leaf->index, &record) || record_value_size(&record) != size)
		return -EUCLEAN;
	if (string_is_long(size))
		return stmk__field_modify_long(tx, record.field, size, value);
	*value = (void *)record.field;
	return 0;
}

static int overwrite_value(struct stmk_tx *tx, struct step *leaf, const struct record *record,
			   const struct stmk_item *item)
{
	void *stored;
	int err;

	if (string_is_long(item->value_size))
		return stmk__field_overwrite(tx, record->field, item->value, item->value_size);
	if (!item->value_size)
		return 0;
	err = modify_value(tx, leaf, item->value_size, &stored);
	if (!err)
		memmove(stored, item->value, item->value_size);
	return err;
}

/* Stores a record for a new key, or for a value of a new size. */
static int store_record(struct stmk_tx *tx, struct path *path, const struct stmk_item *item)
{
	struct loose_record new;
	int err;

	set_key(&new, item->key, item->key_size);
	new.record.value_size = string_is_long(item->value_size) ? MAP_LONG_VALUE :
				item->value_size;
	err = stmk__field_init(tx, &new.field, item->value, item->value_size);
	if (!err && path->found)
		err = remove_item(tx, &path->step[0]);
	return err ? err : insert(tx, path, &new);
}

/* Stores zeros for a new key, then looks for them: a split may have taken them anywhere. */
static int store_zeros(struct stmk_tx *tx, stmk_ref map, struct path *path,
		       const struct stmk_item *item, void **writable)
{
	struct loose_record copy;
	int err;

	set_key(&copy, item->key, item->key_size);
	err = store_record(tx, path, item);
	if (!err)
		err = stmk__map_find(tx, map, copy.key, item->key_size, path);
	if (err)
		return err;
	return path->found ? modify_value(tx, &path->step[0], item->value_size, writable) :
	       -EUCLEAN;
}

static int store(struct stmk_tx *tx, stmk_ref map, const struct stmk_item *item,
		 enum store_mode mode, void **writable)
{
	struct record record;
	struct path path;
	struct step *leaf = &path.step[0];
	bool fits;
	int err;

	if (item->value_size > STMK_VALUE_MAX)
		return -E2BIG;
	if (mode == STORE_MODIFY ? !writable : item->value_size && !item->value)
		return -EINVAL;
	err = stmk__map_find(tx, map, item->key, item->key_size, &path);
	if (!err && path.found)
		err = mode == STORE_INSERT ? -EEXIST : record_at(leaf->node, leaf->index, &record);
	if (err)
		return err;
	fits = path.found && record_value_size(&record) == item->value_size;
	if (path.found && !fits && mode == STORE_MODIFY)
		return -EINVAL;

	stmk__container_changes++;
	if (mode == STORE_MODIFY)
		return fits ? modify_value(tx, leaf, item->value_size, writable) :
			      store_zeros(tx, map, &path, item, writable);
	return fits ? overwrite_value(tx, leaf, &record, item) : store_record(tx, &path, item);
}

int stmk_map_put(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		 const void *value, size_t value_size)
{
	const struct stmk_item item = { key, key_size, value, value_size };

	return store(tx, map, &item, STORE_PUT, NULL);
}

int stmk_map_insert(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		    const void *value, size_t value_size)
{
	const struct stmk_item item = { key, key_size, value, value_size };

	return store(tx, map, &item, STORE_INSERT, NULL);
}

int stmk_map_modify(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		    void **value, size_t value_size)
{
	const struct stmk_item item = { key, key_size, NULL, value_size };

	return store(tx, map, &item, STORE_MODIFY, value);
}

int stmk_map_create(struct stmk_tx *tx, stmk_ref *map)
{
	struct container contents = { .magic = MAP_MAGIC };
	int err = map ? new_node(tx, 0, NULL, 0, &contents.map.top) : -EINVAL;

	return err ? err : stmk__container_create(tx, &contents, map);
}

static int make(struct stmk_tx *tx, uint64_t capacity __attribute__((unused)), stmk_ref *map)
{
	return stmk_map_create(tx, map);
}

int stmk_map_open(struct stmk_region *region, const char *name, stmk_ref *map)
{
	return stmk__container_open(region, name, MAP_MAGIC, make, 0, map);
}

/* Frees @step's node and what is under it. */
static int drop_node(struct stmk_tx *tx, const struct step *step, struct drop *drop)
{
	const struct map_node *node = step->node;
	int ret = 0;

	for (unsigned int i = 0; !ret && i < node->count; i++) {
		struct step child;
		stmk_ref ref;

		if (!node->level) {
			drop->budget -= node->tag[i].value_size == MAP_LONG_VALUE;
			ret = free_value(tx, node, i);
			continue;
		}
		if (drop->budget <= 0)
			return DROP_AGAIN;
		ret = map_child_ref(node, i, &ref) ?: stmk__is_dropped(tx, drop, ref);
		if (ret > 0)
			ret = 0;
		else if (!ret)
			ret = read_map_child(tx, node, i, &child) ?: drop_node(tx, &child, drop);
	}
	if (ret)
		return ret;
	drop->budget--;
	return free_stored(tx, step->ref);
}

int stmk__map_drop(struct stmk_tx *tx, const struct container *map, struct drop *drop)
{
	struct step top;

	return read_map_node(tx, map->map.top, &top) ?: drop_node(tx, &top, drop);
}
