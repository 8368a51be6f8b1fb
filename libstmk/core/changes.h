/* SPDX-License-Identifier: MIT */
/* The write set: what a transaction will do to each object, and how to undo a nested body. */
#ifndef STMK_CHANGES_H
#define STMK_CHANGES_H

#include <stdbool.h>
#include <stdint.h>
#include <linux/stmk.h>

#include "util/arena.h"
#include "util/array.h"
#include "util/index.h"

/* Up to this many changes are searched one by one. More get a hash table. */
#define STMK_CHANGES_FEW	8

/* Beside STMK_OP_*: a change that was undone, and an object that was allocated and then freed. */
#define STMK_OP_NONE	0
#define STMK_OP_GONE	0xff

/* What the program may do with a private copy. That decides when its memory can be used again. */
enum stmk_loan {
	STMK_LENT_NOT,		/* for any object, once the copy has been replaced */
	STMK_LENT_TO_READ,	/* only for a later copy of the same object, which then shows */
	STMK_LENT_TO_WRITE,	/* never, because changes through the old pointer must be lost */
};

/**
 * struct stmk_change - what the transaction does to one object
 * @ref:        the object
 * @data:       the private copy, for a write or a creation; an array of struct stmk_addend,
 *		for adds; else NULL
 * @size:       the bytes in use there
 * @room:       the bytes that its block in the arena can hold
 * @op:         STMK_OP_*
 * @lent:       the enum stmk_loan of @data
 * @shared:     one more than the number of the newest saved change with the same @data, or 0
 * @frame:      the number of the latest nested body that has made or saved this change
 * @spare:      an earlier copy that was lent to read. Undoing a body leaves this as it is.
 * @spare_room: the bytes that it can hold, or 0 if there is none
 */
struct stmk_change {
	uint64_t ref;
	void *data;
	uint32_t size;
	uint32_t room;
	uint8_t op;
	uint8_t lent;
	uint32_t shared;
	uint64_t frame;
	void *spare;
	uint32_t spare_room;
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
 * @floor:    how many of @all were made before that body began
 * @dead:     about how many changes have come to nothing since then
 * @frames:   the last number that was given to a nested body
 * @saved:    the changes as they were before the running nested bodies altered them
 * @contents: the bytes that the private copies in @saved had then
 */
struct stmk_changes {
	uint64_t filter;
	STMK_DECLARE_ARRAY(struct stmk_change, all);
	struct stmk_index index;
	uint64_t frame;
	size_t floor;
	size_t dead;
	uint64_t frames;
	STMK_DECLARE_ARRAY(struct stmk_saved, saved);
	STMK_DECLARE_ARRAY(char, contents);
};

/* Where a nested body began. */
struct stmk_savepoint {
	uint64_t outer;
	size_t floor;
	size_t dead;
	size_t saved;
	size_t contents;
};

struct stmk_change *stmk_changes_search(const struct stmk_changes *changes, uint64_t ref);
int stmk_changes_touch(struct stmk_changes *changes, uint64_t ref, struct stmk_change **change);
void stmk_changes_enter(struct stmk_changes *changes, struct stmk_savepoint *point);
void stmk_changes_keep(struct stmk_changes *changes, struct stmk_arena *arena,
		       const struct stmk_savepoint *point);
void stmk_changes_undo(struct stmk_changes *changes, struct stmk_arena *arena,
		       const struct stmk_savepoint *point);
void stmk_changes_retire(struct stmk_changes *changes, struct stmk_arena *arena,
			 struct stmk_change *change, const struct stmk_change *old);
void stmk_changes_bury(struct stmk_changes *changes, size_t count);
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

	*change = (struct stmk_change){ .ref = ref, .frame = changes->frame };
	changes->filter |= 1ULL << (ref % 64);
	return change;
}

/*
 * Returns the change to @ref, or NULL. Its op may be STMK_OP_NONE. The pointer is valid until
 * another change is added, an object is freed, or a nested body ends.
 */
static inline struct stmk_change *stmk_changes_find(const struct stmk_changes *changes,
						    uint64_t ref)
{
	return stmk_changes_may_have(changes, ref) ? stmk_changes_search(changes, ref) : NULL;
}

#endif
