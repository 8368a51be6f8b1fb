/* SPDX-License-Identifier: MIT */
/* The write set: what a transaction will do to each object, and how to undo a nested body. */
#ifndef STMK_CHANGES_H
#define STMK_CHANGES_H

#include <stdbool.h>
#include <stdint.h>
#include <linux/stmk.h>

#include "util/array.h"
#include "util/index.h"

/* Up to this many are searched in a row. */
#define STMK_CHANGES_FEW	8

/* Beside STMK_OP_*: a change that was undone, and an object that was allocated and then freed. */
#define STMK_OP_NONE	0
#define STMK_OP_GONE	0xff

/* Never altered once another points to it, so a saved change keeps its list. */
struct stmk_addend {
	const struct stmk_addend *older;
	uint64_t delta;
	uint32_t offset;
};

/**
 * struct stmk_change - what happens to one object
 * @ref:   the object
 * @data:  the private copy, for a write or a creation; else NULL
 * @size:  its size
 * @op:    STMK_OP_*
 * @lent:  the caller has been given @data
 * @frame: the newest frame for which it has been saved
 * @add:   the latest add
 */
struct stmk_change {
	uint64_t ref;
	void *data;
	uint32_t size;
	uint8_t op;
	bool lent;
	uint64_t frame;
	struct stmk_addend add;
};

/* A change as it was before a nested body touched it. */
struct stmk_saved {
	struct stmk_change was;
	size_t index;
	size_t contents;
};

/**
 * struct stmk_changes - a write set
 * @filter:    has the bit of every ref in @all
 * @all:       in the order of their making
 * @index:     for more than a few
 * @frame:     the running nested body's number, or 0; later ones have higher numbers
 * @frames:    how many there have been
 * @saved:     to undo those that are running
 * @contents:  the private copies' bytes for @saved
 */
struct stmk_changes {
	uint64_t filter;
	STMK_DECLARE_ARRAY(struct stmk_change, all);
	struct stmk_index index;
	uint64_t frame;
	uint64_t frames;
	STMK_DECLARE_ARRAY(struct stmk_saved, saved);
	STMK_DECLARE_ARRAY(char, contents);
};

/* Where a nested body began. */
struct stmk_savepoint {
	uint64_t outer;
	size_t saved;
	size_t contents;
};

struct stmk_change *stmk_changes_search(const struct stmk_changes *changes, uint64_t ref);
int stmk_changes_touch(struct stmk_changes *changes, uint64_t ref, struct stmk_change **change);
void stmk_changes_enter(struct stmk_changes *changes, struct stmk_savepoint *point);
void stmk_changes_keep(struct stmk_changes *changes, const struct stmk_savepoint *point);
void stmk_changes_undo(struct stmk_changes *changes, const struct stmk_savepoint *point);
void stmk_changes_clear(struct stmk_changes *changes);
void stmk_changes_destroy(struct stmk_changes *changes);

/* The index must have room. */
static inline void stmk_changes_reindex(struct stmk_changes *changes)
{
	if (changes->all.len > STMK_CHANGES_FEW)
		stmk_index_extend(&changes->index, changes->all.at, sizeof(*changes->all.at),
				  changes->all.len);
}

static inline bool stmk_changes_may_have(const struct stmk_changes *changes, uint64_t ref)
{
	return changes->filter >> (ref % 64) & 1;
}

/* Whether a change to @ref is sure to be new, and needs no memory, no index and no saving. */
static inline bool stmk_changes_can_push(const struct stmk_changes *changes, uint64_t ref)
{
	return !stmk_changes_may_have(changes, ref) && changes->all.len < STMK_CHANGES_FEW &&
	       changes->all.len < changes->all.room && !changes->frame;
}

/* There must be room. */
static inline struct stmk_change *stmk_changes_push(struct stmk_changes *changes, uint64_t ref)
{
	struct stmk_change *change = &changes->all.at[changes->all.len++];

	*change = (struct stmk_change){ .ref = ref };
	changes->filter |= 1ULL << (ref % 64);
	return change;
}

/* The result may be STMK_OP_NONE, and is good until another change is made. */
static inline struct stmk_change *stmk_changes_find(const struct stmk_changes *changes,
						    uint64_t ref)
{
	return stmk_changes_may_have(changes, ref) ? stmk_changes_search(changes, ref) : NULL;
}

#endif
