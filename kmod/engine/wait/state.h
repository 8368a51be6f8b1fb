/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the waiting layer keeps in a region and in a slot. */
#ifndef STMK_ENGINE_WAIT_STATE_H
#define STMK_ENGINE_WAIT_STATE_H

#include "engine/memory/vec.h"
#include "tree.h"

/**
 * struct stmk_lease - priority
 * @holder:  the slot that has it, or NULL
 * @expires: when it loses it
 * @queue:   the slots that want it, oldest first
 * @blocked: how many commits wait for @holder. They go before the next in @queue.
 * @turns:   signalled when any of these changes
 */
struct stmk_lease {
	struct stmk_slot *holder;
	u64 expires;
	struct list_head queue;
	u32 blocked;
	struct stmk_event turns;
};

/**
 * struct stmk_ticket - a slot's place in the queue for priority
 * @link: in the queue
 * @age:  the start stamp of its first attempt; the lowest goes first
 */
struct stmk_ticket {
	struct list_head link;
	u64 age;
};

/**
 * struct stmk_watch - an interest in the next write to one object
 * @node: has the object's ref. Only the oldest watch on an object is in the tree.
 * @ring: with the other watches on the object, or in the region's list of fired ones
 * @slot: the sleeper to wake, or NULL
 * @line: or else the line to tell
 */
struct stmk_watch {
	struct stmk_tree_node node;
	struct list_head ring;
	struct stmk_slot *slot;
	struct stmk_line *line;
};

/**
 * struct stmk_line - the sleepers that wait for one condition; see line.h
 * @node:    in the region's tree of lines, under the turns' first ref and their condition
 * @places:  the sleepers, oldest first; never empty
 * @watches: on the objects that the last to join has named
 * @link:    in the region's @calling or @called list, or empty while it is watching
 * @round:   how many sleepers it calls this time
 * @to_call: how many of those are yet to be called
 * @called:  the place that has the turn, or NULL
 * @expires: when that turn ends
 */
struct stmk_line {
	struct stmk_tree_node node;
	struct list_head places;
	struct stmk_watch watches[STMK_TURN_REFS];
	struct list_head link;
	u32 round;
	u32 to_call;
	struct stmk_place *called;
	u64 expires;
};

/**
 * struct stmk_place - a sleeper's place in one line
 * @turn:  what it asked for
 * @slot:  the sleeper
 * @line:  the line in which it stands or has the turn, or NULL
 * @link:  in that line's @places, or empty once it has stepped out
 * @spare: memory for the line, in case it is the first to join
 */
struct stmk_place {
	struct stmk_turn turn;
	struct stmk_slot *slot;
	struct stmk_line *line;
	struct list_head link;
	struct stmk_line *spare;
};

struct stmk_places {
	struct stmk_place *at;
	u32 len;
};

#define stmk_for_each_place(place, places) \
	for (u32 __i = 0; __i < (places)->len && (place = &(places)->at[__i]); __i++)

/**
 * struct stmk_waiting - a region's sleepers
 * @watches:    the tree of watches
 * @lines:      the tree of lines
 * @fired:      watches whose objects have been written, and whose owners are yet to be told
 * @calling:    lines that have a sleeper to wake
 * @called:     lines in which a sleeper has the turn, in the order in which those expire
 * @asleep:     the sleepers whose tasks are in stmk_sleep_until(), oldest first
 * @alarm:      the time for which the alarm is set, or 0
 * @timekeeper: the sleeper that stands in for the alarm if the host has none, or NULL
 */
struct stmk_waiting {
	struct stmk_tree_node *watches;
	struct stmk_tree_node *lines;
	struct list_head fired;
	struct list_head calling;
	struct list_head called;
	struct list_head asleep;
	u64 alarm;
	struct stmk_sleeper *timekeeper;
};

enum stmk_sleeper_state {
	STMK_SLEEPER_IDLE,
	STMK_SLEEPER_WAITING,
	STMK_SLEEPER_WOKEN,	/* it may still have watches to remove, and turns to pass on */
};

/**
 * struct stmk_sleeper - a slot's wait for a change to something that it read
 * @state:   how far the wait has come
 * @node:    the cell of the node that has its drained reads, or 0
 * @watches: for its other reads. Only the slot's own calls resize this, and without the lock.
 * @any:     the watch for any commit, if some of its reads were lost
 * @places:  its places in lines
 * @asleep:  in the region's list of that name, or empty
 * @how:     STMK_SLEEP_*, for any of its sleeps. It may change at any time, under no lock.
 * @woken:   what it sleeps on, in this wait and while it waits to forward
 * @eventfd: to signal when the wait ends, or NULL
 */
struct stmk_sleeper {
	enum stmk_sleeper_state state;
	u32 node;
	STMK_DECLARE_VEC(struct stmk_watch, watches);
	struct stmk_watch any;
	struct stmk_places places;
	struct list_head asleep;
	u32 how;
	struct stmk_event woken;
	struct eventfd_ctx *eventfd;
};

#endif
