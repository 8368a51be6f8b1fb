// SPDX-License-Identifier: GPL-2.0
/*
 * Nodes have no link to their parent, and balancing works upwards from the change, so that few
 * nodes are written.
 *
 * Under STMK_FORWARD an attempt may see an inconsistent tree, even one with a cycle. Such an
 * attempt never commits, but it must end, so every walk is bounded by DEPTH_MAX.
 */
#include "access.h"
#include "rbtree.h"

#define DEPTH_MAX	64

/* The tree's own object is a black node too. Its left child is the topmost node with a key. */
struct node {
	stmk_ref child[2];
	uint64_t value;
	uint32_t key;
	uint32_t red;
};

_Static_assert(sizeof(struct node) == TREE_BYTES, "a tree is a node");

/* A path from the top of the tree: from the node @ref[i] it went on to the child @side[i]. */
struct path {
	struct stmk_tx *tx;
	stmk_ref ref[DEPTH_MAX];
	bool side[DEPTH_MAX];
	int len;
};

static const struct node *node(struct stmk_tx *tx, stmk_ref ref)
{
	return see(tx, ref, sizeof(struct node));
}

static struct node *edit_node(struct stmk_tx *tx, stmk_ref ref)
{
	return edit(tx, ref, sizeof(struct node));
}

static bool is_red(struct stmk_tx *tx, stmk_ref ref)
{
	return ref && node(tx, ref)->red;
}

static void paint(struct stmk_tx *tx, stmk_ref ref, bool red)
{
	if (is_red(tx, ref) != red)
		edit_node(tx, ref)->red = red;
}

/* Extends @path. It stops short of DEPTH_MAX, since a deletion's rotation adds a step. */
static stmk_ref step_down(struct path *path, stmk_ref ref, const struct node *at, bool side)
{
	if (path->len >= DEPTH_MAX - 2)
		return STMK_NULL;
	path->ref[path->len] = ref;
	path->side[path->len++] = side;
	return at->child[side];
}

/* Returns the node with @key, or STMK_NULL. @path ends at its parent. */
static stmk_ref descend(struct path *path, struct stmk_tx *tx, stmk_ref tree, uint32_t key)
{
	const struct node *at;
	stmk_ref ref;

	path->tx = tx;
	path->len = 0;
	for (ref = step_down(path, tree, node(tx, tree), 0); ref;) {
		at = node(tx, ref);
		if (at->key == key)
			break;
		ref = step_down(path, ref, at, key > at->key);
	}
	return ref;
}

static void link_at(struct path *path, int level, stmk_ref child)
{
	edit_node(path->tx, path->ref[level])->child[path->side[level]] = child;
}

/*
 * Rotates @top down towards @side. Returns the child that took its place, for the caller to
 * link.
 */
static stmk_ref rotate(struct stmk_tx *tx, stmk_ref top, bool side)
{
	struct node *down = edit_node(tx, top), *up;
	stmk_ref risen = down->child[!side];

	up = edit_node(tx, risen);
	down->child[!side] = up->child[side];
	up->child[side] = top;
	return risen;
}

uint64_t tree_find(struct stmk_tx *tx, stmk_ref tree, uint32_t key)
{
	struct path path;
	stmk_ref ref = descend(&path, tx, tree, key);

	return ref ? node(tx, ref)->value : 0;
}

/* The child at the end of the path is red, and its parent may be so too. */
static void mend_red(struct path *path)
{
	struct stmk_tx *tx = path->tx;
	stmk_ref parent, grandparent, uncle;
	int level;
	bool side;

	for (level = path->len - 1; level >= 2 && is_red(tx, path->ref[level]); level -= 2) {
		parent = path->ref[level];
		grandparent = path->ref[level - 1];
		side = path->side[level - 1];
		uncle = node(tx, grandparent)->child[!side];
		if (is_red(tx, uncle)) {
			paint(tx, parent, false);
			paint(tx, uncle, false);
			paint(tx, grandparent, level > 2);
			continue;
		}
		if (path->side[level] != side) {
			parent = rotate(tx, parent, side);
			link_at(path, level - 1, parent);
		}
		paint(tx, parent, false);
		paint(tx, grandparent, true);
		link_at(path, level - 2, rotate(tx, grandparent, !side));
		return;
	}
}

bool tree_insert(struct stmk_tx *tx, stmk_ref tree, uint32_t key, uint64_t value)
{
	struct path path;
	struct node *new;
	stmk_ref ref;

	if (descend(&path, tx, tree, key))
		return false;
	new = make(tx, sizeof(*new), &ref);
	*new = (struct node){ .value = value, .key = key, .red = path.len > 1 };
	link_at(&path, path.len - 1, ref);
	mend_red(&path);
	return true;
}

/* The subtree at the end of the path has a black node too few. */
static void mend_black(struct path *path)
{
	struct stmk_tx *tx = path->tx;
	stmk_ref parent, sibling;
	bool side, was_red;
	int level;

	for (level = path->len - 1; level >= 1; level--) {
		parent = path->ref[level];
		side = path->side[level];
		sibling = node(tx, parent)->child[!side];
		was_red = is_red(tx, parent);
		if (is_red(tx, sibling)) {
			paint(tx, sibling, false);
			link_at(path, level - 1, rotate(tx, parent, side));
			path->ref[level++] = sibling;
			sibling = node(tx, parent)->child[!side];
			was_red = true;
		}
		if (!is_red(tx, node(tx, sibling)->child[!side])) {
			if (!is_red(tx, node(tx, sibling)->child[side])) {
				paint(tx, sibling, true);
				paint(tx, parent, false);
				if (was_red)
					return;
				continue;
			}
			sibling = rotate(tx, sibling, !side);
			edit_node(tx, parent)->child[!side] = sibling;
		}
		paint(tx, sibling, was_red);
		paint(tx, parent, false);
		paint(tx, node(tx, sibling)->child[!side], false);
		link_at(path, level - 1, rotate(tx, parent, side));
		return;
	}
}

uint64_t tree_delete(struct stmk_tx *tx, stmk_ref tree, uint32_t key)
{
	struct path path;
	stmk_ref found = descend(&path, tx, tree, key), ref = found, next, child;
	struct node gone, *stays;
	uint64_t value;

	if (!found)
		return 0;
	gone = *node(tx, found);
	value = gone.value;
	/*
	 * A node with two children stays. It takes its successor's contents, and the successor
	 * goes.
	 */
	if (gone.child[0] && gone.child[1]) {
		for (next = step_down(&path, ref, &gone, 1); next;) {
			ref = next;
			gone = *node(tx, ref);
			next = gone.child[0] ? step_down(&path, ref, &gone, 0) : STMK_NULL;
		}
		stays = edit_node(tx, found);
		stays->key = gone.key;
		stays->value = gone.value;
	}
	child = gone.child[0] ?: gone.child[1];
	link_at(&path, path.len - 1, child);
	stmk_free(tx, ref);
	if (child)
		paint(tx, child, false);
	else if (!gone.red)
		mend_black(&path);
	return value;
}

/* Returns the number of black nodes on each path down from @ref. */
static int check_subtree(struct stmk_tx *tx, stmk_ref ref, int64_t low, int64_t high,
			 tree_visitor *visit, void *arg)
{
	const struct node *at;
	int height;

	if (!ref)
		return 0;
	at = node(tx, ref);
	expect(low < at->key && at->key < high);
	expect(!at->red || !(is_red(tx, at->child[0]) || is_red(tx, at->child[1])));
	height = check_subtree(tx, at->child[0], low, at->key, visit, arg);
	visit(tx, at->key, at->value, arg);
	expect(check_subtree(tx, at->child[1], at->key, high, visit, arg) == height);
	return height + !at->red;
}

void tree_check(struct stmk_tx *tx, stmk_ref tree, tree_visitor *visit, void *arg)
{
	check_subtree(tx, node(tx, tree)->child[0], -1, INT64_MAX, visit, arg);
}
