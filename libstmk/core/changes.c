// SPDX-License-Identifier: MIT
#include <string.h>

#include "core/changes.h"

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

void stmk_changes_enter(struct stmk_changes *changes, struct stmk_savepoint *point)
{
	*point = (struct stmk_savepoint){
		changes->frame, changes->saved.len, changes->contents.len
	};
	changes->frame = ++changes->frames;
}

/*
 * A nested body has succeeded. The body around it may still be undone, so it takes over each saved
 * change that it had not already saved for itself.
 */
void stmk_changes_keep(struct stmk_changes *changes, const struct stmk_savepoint *point)
{
	size_t end = changes->saved.len, i;
	struct stmk_saved saved;

	changes->frame = point->outer;
	changes->saved.len = point->saved;
	changes->contents.len = point->contents;
	for (i = point->saved; i < end; i++) {
		saved = changes->saved.at[i];
		if (saved.was.frame >= point->outer)
			continue;
		if (saved.was.size)
			memmove(changes->contents.at + changes->contents.len,
				changes->contents.at + saved.contents, saved.was.size);
		saved.contents = changes->contents.len;
		changes->contents.len += saved.was.size;
		changes->saved.at[changes->saved.len++] = saved;
	}
}

/* Private copies are restored in place, since the outer body may hold pointers to them. */
void stmk_changes_undo(struct stmk_changes *changes, const struct stmk_savepoint *point)
{
	const struct stmk_saved *saved;

	while (changes->saved.len > point->saved) {
		saved = &changes->saved.at[--changes->saved.len];
		changes->all.at[saved->index] = saved->was;
		if (saved->was.size)
			memcpy(saved->was.data, changes->contents.at + saved->contents,
			       saved->was.size);
	}
	changes->contents.len = point->contents;
	changes->frame = point->outer;
}

STMK_HOT void stmk_changes_clear(struct stmk_changes *changes)
{
	changes->filter = 0;
	changes->frame = 0;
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
