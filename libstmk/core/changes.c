// SPDX-License-Identifier: MIT
#include <string.h>

#include "core/changes.h"

/* Fewer dead changes than this are not worth removing. */
#define DEAD_KEPT	1024

struct stmk_change *stmk_changes_search(const struct stmk_changes *changes, uint64_t ref)
{
	size_t i;

	if (changes->all.len > STMK_CHANGES_FEW) {
		i = stmk_index_find(&changes->index, changes->all.at, sizeof(*changes->all.at),
				    ref);
		return i == STMK_INDEX_NONE ? NULL : &changes->all.at[i];
	}
	for (i = 0; i < changes->all.len; i++)
		if (changes->all.at[i].ref == ref)
			return &changes->all.at[i];
	return NULL;
}

static int add(struct stmk_changes *changes, uint64_t ref, struct stmk_change **change)
{
	if (unlikely(changes->all.len >= STMK_WRITES_MAX))
		return -E2BIG;
	if (stmk_array_reserve(&changes->all, 1) ||
	    (changes->all.len >= STMK_CHANGES_FEW &&
	     stmk_index_reserve(&changes->index, changes->all.len + 1)))
		return -ENOMEM;
	*change = stmk_changes_push(changes, ref);
	stmk_changes_reindex(changes);
	return 0;
}

static int save(struct stmk_changes *changes, struct stmk_change *change)
{
	if (stmk_array_reserve(&changes->saved, 1) ||
	    stmk_array_reserve(&changes->contents, change->size))
		return -ENOMEM;
	changes->saved.at[changes->saved.len++] =
		(struct stmk_saved){ *change, change - changes->all.at, changes->contents.len };
	if (change->size)
		memcpy(changes->contents.at + changes->contents.len, change->data, change->size);
	changes->contents.len += change->size;
	change->frame = changes->frame;
	change->shared = changes->saved.len;
	return 0;
}

/*
 * Call before altering *@change. Inside a nested body, it saves the change so that the body can be
 * undone. If *@change is NULL, it first makes a new change for @ref.
 */
int stmk_changes_touch(struct stmk_changes *changes, uint64_t ref, struct stmk_change **change)
{
	int err = *change ? 0 : add(changes, ref, change);

	if (err || likely((*change)->frame >= changes->frame))
		return err;
	return save(changes, *change);
}

/* Disposes of the block of @old, which is what @change was before it got another. */
void stmk_changes_retire(struct stmk_changes *changes, struct stmk_arena *arena,
			 struct stmk_change *change, const struct stmk_change *old)
{
	if (!old->data)
		return;
	if (old->shared) {
		changes->saved.at[old->shared - 1].was.lent = old->lent;
	} else if (old->lent == STMK_LENT_NOT) {
		stmk_arena_free(arena, old->data, old->room);
	} else if (old->lent == STMK_LENT_TO_READ) {
		change->spare = old->data;
		change->spare_room = old->room;
	}
}

/*
 * Notes that @count more changes have come to nothing, and removes such changes once they are
 * half of all, or in the way of the limit. Those from before the running body stay, since saved
 * changes refer to them by number. So does the first, which shows that there is an arena to clear.
 */
void stmk_changes_bury(struct stmk_changes *changes, size_t count)
{
	size_t len = changes->all.len, kept = caa_max(changes->floor, (size_t)1);
	struct stmk_change *all = changes->all.at;

	changes->dead += count;
	if (!changes->dead || (changes->dead < caa_max(len / 2, (size_t)DEAD_KEPT) &&
			       changes->dead < STMK_WRITES_MAX - len))
		return;
	changes->dead = 0;
	for (size_t i = kept; i < len; i++)
		if (all[i].op != STMK_OP_NONE && all[i].op != STMK_OP_GONE)
			all[kept++] = all[i];
	if (kept >= len)
		return;
	changes->all.len = kept;
	stmk_index_empty(&changes->index);
	stmk_changes_reindex(changes);
}

void stmk_changes_enter(struct stmk_changes *changes, struct stmk_savepoint *point)
{
	*point = (struct stmk_savepoint){
		.outer = changes->frame,
		.floor = changes->floor,
		.dead = changes->dead,
		.saved = changes->saved.len,
		.contents = changes->contents.len,
	};
	changes->frame = ++changes->frames;
	changes->floor = changes->all.len;
	changes->dead = 0;
}

static void leave(struct stmk_changes *changes, const struct stmk_savepoint *point)
{
	changes->frame = point->outer;
	changes->floor = point->floor;
	stmk_changes_bury(changes, point->dead);
}

/*
 * Ends a nested body that has succeeded. The outer body may yet be undone, so it takes over
 * those of the saved changes that it has not saved itself.
 */
void stmk_changes_keep(struct stmk_changes *changes, struct stmk_arena *arena,
		       const struct stmk_savepoint *point)
{
	size_t end = changes->saved.len, i;
	struct stmk_change *change;
	struct stmk_saved saved;

	changes->saved.len = point->saved;
	changes->contents.len = point->contents;
	for (i = point->saved; i < end; i++) {
		saved = changes->saved.at[i];
		change = &changes->all.at[saved.index];
		if (saved.was.frame >= point->outer) {
			if (change->shared)
				change->shared = saved.was.shared;
			else
				stmk_changes_retire(changes, arena, change, &saved.was);
			continue;
		}
		if (saved.was.size)
			memmove(changes->contents.at + changes->contents.len,
				changes->contents.at + saved.contents, saved.was.size);
		saved.contents = changes->contents.len;
		changes->contents.len += saved.was.size;
		changes->saved.at[changes->saved.len++] = saved;
		if (change->shared)
			change->shared = changes->saved.len;
	}
	leave(changes, point);
}

/* Makes @change what it @was. If the two share a block, retiring it updates the loan in @was. */
static void revert(struct stmk_changes *changes, struct stmk_arena *arena,
		   struct stmk_change *change, struct stmk_change *was)
{
	struct stmk_change undone = *change;

	/* A copy that the undone body made can serve again when the next asks for one. */
	if (!undone.shared && undone.lent)
		undone.lent = STMK_LENT_TO_READ;
	stmk_changes_retire(changes, arena, change, &undone);
	was->spare = change->spare;
	was->spare_room = change->spare_room;
	*change = *was;
}

/* Private copies are restored in place, since the outer body may hold pointers to them. */
void stmk_changes_undo(struct stmk_changes *changes, struct stmk_arena *arena,
		       const struct stmk_savepoint *point)
{
	struct stmk_saved *saved;

	while (changes->saved.len > point->saved) {
		saved = &changes->saved.at[--changes->saved.len];
		revert(changes, arena, &changes->all.at[saved->index], &saved->was);
		if (saved->was.size)
			memcpy(saved->was.data, changes->contents.at + saved->contents,
			       saved->was.size);
	}
	for (size_t i = changes->floor; i < changes->all.len; i++) {
		struct stmk_change none = { .ref = changes->all.at[i].ref, .frame = point->outer };

		revert(changes, arena, &changes->all.at[i], &none);
	}
	changes->dead = changes->all.len - changes->floor;
	changes->contents.len = point->contents;
	leave(changes, point);
}

STMK_HOT void stmk_changes_clear(struct stmk_changes *changes)
{
	changes->filter = 0;
	changes->frame = 0;
	changes->floor = 0;
	changes->dead = 0;
	stmk_array_clear(&changes->all);
	stmk_array_clear(&changes->saved);
	stmk_array_clear(&changes->contents);
	if (unlikely(!stmk_index_is_clear(&changes->index)))
		stmk_index_clear(&changes->index);
}

void stmk_changes_destroy(struct stmk_changes *changes)
{
	free(changes->all.at);
	free(changes->index.places);
	free(changes->saved.at);
	free(changes->contents.at);
}
