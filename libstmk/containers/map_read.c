// SPDX-License-Identifier: MIT
/*
 * The ordered map's lookups and scans.
 *
 * Leaves are not linked to each other, because each split would then have to write a neighbour.
 * Instead a scan remembers the place between two keys that it has reached, and goes down from the
 * top again for each leaf.
 */
#include "map.h"

/* A place between keys: just before or just after @key. With @key NULL, an open end. */
struct cut {
	const void *key;
	size_t size;
	bool after;
};

struct scan {
	struct cut start;	/* moves */
	struct cut end;
	bool reverse;
	stmk_visitor *visit;
	void *arg;
	/* The visitor may change the node that a key came from, so the cuts hold copies. */
	char start_key[STMK_MAP_KEY_MAX];
	char end_key[STMK_MAP_KEY_MAX];
};

/* Returns how many keys lie before @cut, or an error. A branch's first child always counts. */
static int count_before(const struct map_node *node, const struct cut *cut, bool *equal)
{
	int index = stmk__node_search(node, cut->key, cut->size, equal);

	return index + (*equal && cut->after);
}

/* Goes to the leaf with the keys that lie next to @cut: those before it if @reverse. */
static int descend(struct stmk_tx *tx, stmk_ref ref, const struct cut *cut, bool reverse,
		   struct path *path)
{
	struct cut in_branch = { cut->key, cut->size, cut->after || !reverse };
	struct container map;
	struct step top;
	int ret;

	ret = container_read(tx, ref, MAP_MAGIC, &map);
	if (!ret)
		ret = read_map_node(tx, map.map.top, &top);
	if (ret)
		return ret;
	path->top_level = top.node->level;
	path->step[path->top_level] = top;

	for (struct step *step = &path->step[path->top_level];; step--) {
		bool leaf = step == path->step;

		if (cut->key)
			ret = count_before(step->node, leaf ? cut : &in_branch, &path->found);
		else
			ret = reverse ? step->node->count : !leaf;
		if (ret < 0)
			return ret;
		step->index = ret - !leaf;
		if (leaf)
			return 0;
		ret = read_map_child(tx, step->node, step->index, step - 1);
		if (ret)
			return ret;
	}
}

int stmk__map_find(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		   struct path *path)
{
	struct cut cut = { .key = key ? key : "", .size = key_size };
	int err = check_string(key, key_size, STMK_MAP_KEY_MAX);

	return err ? err : descend(tx, map, &cut, false, path);
}

static inline int read_item(struct stmk_tx *tx, const struct map_node *leaf, unsigned int index,
			    struct stmk_item *item)
{
	struct record record;

	if (record_at(leaf, index, &record))
		return -EUCLEAN;
	item->key = record.key;
	item->key_size = record.key_size;
	item->value_size = record_value_size(&record);
	return field_read(tx, record.field, item->value_size, &item->value);
}

int stmk_map_get(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		 struct stmk_item *item)
{
	struct path path;
	int err = stmk__map_find(tx, map, key, key_size, &path);

	if (err)
		return err;
	if (!path.found)
		return -ENOENT;
	return item ? read_item(tx, path.step[0].node, path.step[0].index, item) : 0;
}

static void set_cut(struct cut *cut, char *buffer, const void *key, size_t size, bool after)
{
	*cut = (struct cut) { key ? memcpy(buffer, key, size) : NULL, size, after };
}

/* Whether a cut at @key lies further on than @from. Only damage makes a scan turn back. */
static bool is_ahead(const struct cut *from, const void *key, size_t size, bool after, bool reverse)
{
	int order;

	if (!from->key)
		return true;
	order = compare_keys(key, size, from->key, from->size);
	if (!order)
		order = after - from->after;
	return reverse ? order < 0 : order > 0;
}

static int move_start(struct scan *scan, const void *key, size_t size, bool after)
{
	if (!is_ahead(&scan->start, key, size, after, scan->reverse))
		return -EUCLEAN;
	set_cut(&scan->start, scan->start_key, key, size, after);
	return 0;
}

/* Moves the start to the far edge of the leaf at the end of @path, if another lies there. */
static int leave_leaf(struct scan *scan, const struct path *path, bool *more)
{
	for (unsigned int level = 1; level <= path->top_level; level++) {
		const struct step *step = &path->step[level];
		unsigned int bound = step->index + !scan->reverse;
		struct record record;

		if (!bound || bound == step->node->count)
			continue;
		if (record_at(step->node, bound, &record))
			return -EUCLEAN;
		*more = true;
		return move_start(scan, record.key, record.key_size, false);
	}
	return 0;
}

/* Sets *@more if the scan must go down again from its start. */
static int scan_leaf(struct stmk_tx *tx, struct scan *scan, const struct path *path, bool *more)
{
	const struct map_node *leaf = path->step[0].node;
	unsigned long changes = stmk__container_changes;
	int edge = scan->reverse ? 0 : leaf->count, end = edge;
	int index = path->step[0].index, left;
	char key[STMK_MAP_KEY_MAX];
	bool equal;

	if (scan->end.key)
		end = count_before(leaf, &scan->end, &equal);
	if (end < 0)
		return end;

	for (left = scan->reverse ? index - end : end - index; left > 0; left--) {
		struct stmk_item item;
		int ret = read_item(tx, leaf, scan->reverse ? --index : index++, &item);

		if (ret)
			return ret;
		/* Most keys are short, and all are padded, so this is faster than one memcpy(). */
		for (size_t at = 0; at < item.key_size; at += 8)
			memcpy(key + at, (const char *)item.key + at, 8);
		ret = scan->visit(tx, &item, scan->arg);
		if (ret)
			return ret;
		if (changes != stmk__container_changes) {
			*more = true;
			return move_start(scan, key, item.key_size, !scan->reverse);
		}
	}
	return end == edge ? leave_leaf(scan, path, more) : 0;
}

static int run_scan(struct stmk_tx *tx, stmk_ref map, struct scan *scan)
{
	struct path path;
	bool more;
	int ret;

	do {
		more = false;
		ret = descend(tx, map, &scan->start, scan->reverse, &path);
		if (!ret)
			ret = scan_leaf(tx, scan, &path, &more);
	} while (!ret && more);
	return ret;
}

static int scan_range(struct stmk_tx *tx, stmk_ref map, const struct stmk_range *range,
		      bool reverse, stmk_visitor *visit, void *arg)
{
	static const struct stmk_range everything;
	struct scan scan;
	int err;

	if (!range)
		range = &everything;
	err = visit ? check_string(range->from, range->from_size, STMK_MAP_KEY_MAX) : -EINVAL;
	if (!err)
		err = check_string(range->to, range->to_size, STMK_MAP_KEY_MAX);
	if (err)
		return err;

	set_cut(&scan.start, scan.start_key, reverse ? range->to : range->from,
		reverse ? range->to_size : range->from_size, false);
	set_cut(&scan.end, scan.end_key, reverse ? range->from : range->to,
		reverse ? range->from_size : range->to_size, false);
	scan.reverse = reverse;
	scan.visit = visit;
	scan.arg = arg;
	return run_scan(tx, map, &scan);
}

int stmk_map_scan(struct stmk_tx *tx, stmk_ref map, const struct stmk_range *range,
		  stmk_visitor *visit, void *arg)
{
	return scan_range(tx, map, range, false, visit, arg);
}

int stmk_map_scan_reverse(struct stmk_tx *tx, stmk_ref map, const struct stmk_range *range,
			  stmk_visitor *visit, void *arg)
{
	return scan_range(tx, map, range, true, visit, arg);
}

int stmk_map_seek(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		  unsigned int how, struct stmk_item *item)
{
	const struct cut from = { key, key_size, how == STMK_SEEK_GT || how == STMK_SEEK_LE };
	struct stmk_item found;
	struct scan scan;
	int ret;

	ret = how > STMK_SEEK_LT ? -EINVAL : check_string(key, key_size, STMK_MAP_KEY_MAX);
	if (ret)
		return ret;
	scan.start = from;
	scan.end.key = NULL;
	scan.reverse = how == STMK_SEEK_LE || how == STMK_SEEK_LT;
	scan.visit = stmk__take_first;
	scan.arg = &found;
	ret = run_scan(tx, map, &scan);
	if (ret <= 0)
		return ret ? ret : -ENOENT;
	/* In a damaged map, a caller that seeks from key to key could otherwise loop for ever. */
	if (!is_ahead(&from, found.key, found.key_size, !scan.reverse, scan.reverse))
		return -EUCLEAN;
	if (item)
		*item = found;
	return 0;
}
