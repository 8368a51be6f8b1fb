/* SPDX-License-Identifier: MIT */
/* The write set: what a transaction will do to each object, and how to undo a nested body. */
#ifndef STMK_CHANGES_H
#define STMK_CHANGES_H

#include <stdbool.h>
#include <stdint.h>
#include <linux/stmk.h>

#include "util/array.h"
#include "util/index.h"

/* Up to this many changes are searched one by one. More get a hash table. */
#define STMK_CHANGES_FEW	8

/* Beside STMK_OP_*: a change that was undone, and an object that was allocated and then freed. */
#define STMK_OP_NONE	0
#define STMK_OP_GONE	0xff

/*
 * One stmk_add(). The adds to an object form a list, newest first. An older element is never
 * altered, so a copy of a change can share the list with the original.
 */
struct stmk_addend {
	const struct stmk_addend *older;
	uint64_t delta;
	uint32_t offset;
};

/**
 * struct stmk_change - what the transaction does to one object
 * @ref:   the object
 * @data:  the private copy, for a write or a creation; else NULL
 * @size:  the size of @data
 * @op:    STMK_OP_*
 * @lent:  the caller has been given a pointer to @data
 * @frame: the number of the latest nested body that has saved this change
 * @add:   the latest add, if @op is STMK_OP_ADD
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
 * @filter:   has bit (ref % 64) set for every ref in @all, so that most reads need no search
 * @all:      the changes, oldest first
 * @index:    finds a change by its ref, once there are more than STMK_CHANGES_FEW
 * @frame:    the number of the innermost nested body, or 0; later bodies have higher numbers
 * @frames:   the last number that was given to a nested body
 * @saved:    the changes as they were before the running nested bodies altered them
 * @contents: the bytes that the private copies in @saved had then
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

/* Adds any new changes to the index, which must have room for them. */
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

/* Appends an empty change for @ref. The caller must have made room for it. */
static inline struct stmk_change *stmk_changes_push(struct stmk_changes *changes, uint64_t ref)
{
	struct stmk_change *change = &changes->all.at[changes->all.len++];

	*change = (struct stmk_change){ .ref = ref };
	changes->filter |= 1ULL << (ref % 64);
	return change;
}

/*
 * Returns the change to @ref, or NULL. Its op may be STMK_OP_NONE. The pointer is valid until
 * another change is added.
 */
static inline struct stmk_change *stmk_changes_find(const struct stmk_changes *changes,
						    uint64_t ref)
{
	return stmk_changes_may_have(changes, ref) ? stmk_changes_search(changes, ref) : NULL;
}

#endif
