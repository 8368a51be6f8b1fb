// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The watches on one object form a ring, and only the oldest is in the tree. So a thousand
 * sleepers on one object cost a commit to any other no more than one sleeper does.
 */
#include "watch.h"

static struct stmk_watch *oldest(struct stmk_engine *engine, u64 ref)
{
	struct stmk_tree_node *node = *stmk_tree_find(&engine->waits.watches, ref, 0);

	stmk_assert_locked(engine);
	return node ? container_of(node, struct stmk_watch, node) : NULL;
}

/* Exactly one of @slot and @line is not NULL. */
void stmk_watch_init(struct stmk_watch *watch, struct stmk_slot *slot, struct stmk_line *line)
{
	*watch = (struct stmk_watch){ .slot = slot, .line = line };
	INIT_LIST_HEAD(&watch->ring);
}

void stmk_watch_add(struct stmk_engine *engine, struct stmk_watch *watch, u64 ref)
{
	struct stmk_tree_node **link = stmk_tree_find(&engine->waits.watches, ref, 0);

	stmk_assert_locked(engine);
	watch->node.ref = ref;
	if (*link)
		list_add_tail(&watch->ring, &container_of(*link, struct stmk_watch, node)->ring);
	else
		stmk_tree_insert(link, &watch->node);
}

/* Takes @watch out of the table, or out of the list of fired ones, if it is in either. */
void stmk_watch_remove(struct stmk_watch *watch)
{
	if (watch->node.link && list_empty(&watch->ring))
		stmk_tree_erase(&watch->node);
	else if (watch->node.link)
		stmk_tree_replace(&watch->node,
				  &list_entry(watch->ring.next, struct stmk_watch, ring)->node);
	list_del_init(&watch->ring);
}

/* The last watch that was added for @ref, or NULL. */
struct stmk_watch *stmk_watch_newest(struct stmk_engine *engine, u64 ref)
{
	struct stmk_watch *first = oldest(engine, ref);

	return first ? list_entry(first->ring.prev, struct stmk_watch, ring) : NULL;
}

/* Moves all watches on @ref from the table to the list of fired ones, in one step. */
void stmk_watch_fire(struct stmk_engine *engine, u64 ref)
{
	struct stmk_watch *first = oldest(engine, ref);

	if (!first)
		return;
	stmk_tree_erase(&first->node);
	list_splice(&first->ring, engine->waits.fired.prev);
	list_add_tail(&first->ring, &engine->waits.fired);
}

struct stmk_watch *stmk_watch_take_fired(struct stmk_engine *engine)
{
	struct stmk_watch *watch;

	stmk_assert_locked(engine);
	if (list_empty(&engine->waits.fired))
		return NULL;
	watch = list_first_entry(&engine->waits.fired, struct stmk_watch, ring);
	list_del_init(&watch->ring);
	return watch;
}
