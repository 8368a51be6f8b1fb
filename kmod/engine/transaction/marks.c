// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "marks.h"

/* Copies the tracked node's stamps to the slot. The next store to the clock or gate shows them. */
void stmk_marks_write(struct stmk_slot *slot)
{
	struct stmk_tracked *tracked = &slot->tracked;
	struct stmk_marks *marks = &slot->page->marks;
	const struct stmk_node *node = tracked->node;

	stmk_assert_locked(slot->engine);
	if (!node || !(node->flags & STMK_NODE_LIVE)) {
		if (tracked->marked)
			WRITE_ONCE(marks->begin, 0);
		tracked->marked = false;
		return;
	}
	WRITE_ONCE(marks->begin, tracked->begin | STMK_LOG_LIVE);
	WRITE_ONCE(marks->error, tracked->revoked ? -EAGAIN : 0);
	WRITE_ONCE(marks->horizon, node->horizon);
	WRITE_ONCE(marks->first, node->first);
	WRITE_ONCE(marks->limit, node->limit);
	tracked->marked = true;
}

/*
 * Tells the visible readers of the version that @write replaced that the commit with
 * @stamp has overtaken them, and adds an edge from each to @writer unless that is 0.
 * Sleepers among them go into the region's @to_wake list.
 */
int stmk_overtake(struct stmk_engine *engine, const struct stmk_journal_write *write, u64 stamp,
		  u32 writer)
{
	struct stmk_slot **slots = engine->slots.by_id.at;
	u64 ref = write->ref & ~STMK_JOURNAL_ADD;
	struct stmk_graph *graph = &engine->graph;
	const struct stmk_reader *reader;
	struct stmk_node *node;
	int err = 0;

	stmk_assert_locked(engine);
	stmk_for_each_reader(reader, &graph->readers, ref, write->below) {
		node = stmk_node(graph, reader->node);
		if (node->stamp == stamp)
			continue;
		if (stamp < node->first) {
			node->first = stamp;
			node->horizon = min(node->horizon, stamp);
			if (node->flags & STMK_NODE_LIVE) {
				slots[node->slot]->blame.culprit = ref;
				stmk_marks_write(slots[node->slot]);
			}
		}
		if (node->flags & STMK_NODE_WAITING)
			list_move_tail(&slots[node->slot]->to_wake, &engine->slots.to_wake);
		err = err ?: stmk_graph_add_edge(graph, reader->node, writer, STMK_EDGE_READ_WRITE,
						 ref);
	}
	return err;
}
