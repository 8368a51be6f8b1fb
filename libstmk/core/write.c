// SPDX-License-Identifier: MIT
/*
 * Changing objects. The changes stay private until the commit.
 *
 * A rollback may resume at any read, after the array of changes has grown and moved. So a
 * change that was found before a read is looked up again after it.
 */
#include <string.h>

#include "core/read.h"
#include "core/write.h"

/* A block is given up when its copy shrinks to less than this share of it. */
#define LEAST_SHARE	4

static int check_writable(struct stmk_tx *tx, stmk_ref ref)
{
	return stmk_tx_check_ref(tx, ref) ?: likely(tx->may_write) ? 0 : stmk_tx_fail(tx, -EROFS);
}

static int check_new_size(struct stmk_tx *tx, size_t size)
{
	if (likely(size && size <= STMK_OBJECT_MAX))
		return 0;
	return stmk_tx_fail(tx, size ? -EMSGSIZE : -EINVAL);
}

/* Whether the change alone says what the object holds, or that it is gone. */
static bool is_whole(const struct stmk_change *change)
{
	return change && change->op != STMK_OP_NONE && change->op != STMK_OP_ADD;
}

/*
 * Checks that the object exists, and has @at_least bytes. A check that passes is not logged as a
 * read, so two transactions that only write an object do not conflict. One that fails is logged,
 * because the caller learns something from the error.
 */
static int check_exists(struct stmk_tx *tx, uint64_t ref, struct stmk_change **change,
			size_t at_least)
{
	struct stmk_object object;
	int err;

	if (is_whole(*change))
		return stmk_tx_check_size(tx, (*change)->size, at_least);
	err = stmk_tx_peek(tx, ref, &object.size);
	if (!err && (!object.size || object.size < at_least)) {
		err = stmk_tx_read(tx, ref, 0, &object);
		*change = stmk_changes_find(&tx->changes, ref);
	}
	return err ?: stmk_tx_check_size(tx, object.size, at_least);
}

static int touch(struct stmk_tx *tx, uint64_t ref, struct stmk_change **change)
{
	int err = stmk_changes_touch(&tx->changes, ref, change);

	return unlikely(err) ? stmk_tx_fail(tx, err) : 0;
}

/*
 * Gives the change a new block with at least @room bytes, and no contents yet. The caller
 * retires the old one once it has taken what it needs from there.
 */
static inline int give_block(struct stmk_tx *tx, struct stmk_change *change, size_t room)
{
	void *data = stmk_arena_get(&tx->arena, &room);

	if (unlikely(!data))
		return stmk_tx_fail(tx, -ENOMEM);
	change->data = data;
	change->room = room;
	change->lent = STMK_LENT_NOT;
	change->shared = 0;
	return 0;
}

/*
 * The same for a private copy of @size bytes. A large transaction that reads and writes one
 * object in a loop goes back and forth between two blocks.
 */
static int give_copy(struct stmk_tx *tx, struct stmk_change *change, size_t size, size_t room)
{
	if (likely(change->spare_room < size) || !stmk_arena_is_large(&tx->arena))
		return give_block(tx, change, room);
	change->data = change->spare;
	change->room = change->spare_room;
	change->lent = STMK_LENT_TO_READ;
	change->shared = 0;
	change->spare_room = 0;
	return 0;
}

static void retire(struct stmk_tx *tx, struct stmk_change *change, const struct stmk_change *old)
{
	if (old->data)
		stmk_changes_retire(&tx->changes, &tx->arena, change, old);
}

/* Applies the adds of @old to the copy that @change has got in their place. */
static int apply_adds(struct stmk_tx *tx, struct stmk_change *change, const struct stmk_change *old)
{
	const struct stmk_addend *add = old->data, *end = old->data + old->size;
	bool shrunk;

	for (; add < end && add->offset + sizeof(uint64_t) <= change->size; add++)
		stmk_adds_apply(change->data, *add);
	shrunk = add < end;
	retire(tx, change, old);
	return shrunk ? stmk_tx_fail(tx, -EAGAIN) : 0;
}

/* Gives the change with the private copy of an object of at least @size bytes. */
int stmk_tx_copy(struct stmk_tx *tx, uint64_t ref, size_t size, struct stmk_change **change)
{
	struct stmk_object object;
	struct stmk_change old;
	bool adds;
	int err;

	*change = stmk_changes_find(&tx->changes, ref);
	if (is_whole(*change))
		return stmk_tx_check_size(tx, (*change)->size, size) ?: touch(tx, ref, change);

	adds = *change && (*change)->op == STMK_OP_ADD;
	err = stmk_tx_read_quickly(tx, ref, &object) ? 0 :
	      stmk_tx_read(tx, ref, STMK_READ_UPDATE, &object);
	if (unlikely(*change))
		*change = stmk_changes_find(&tx->changes, ref);
	if (unlikely(!err && adds && !object.size))
		err = stmk_tx_fail(tx, -EAGAIN);
	err = err ?: stmk_tx_check_size(tx, object.size, size);
	err = err ?: touch(tx, ref, change);
	if (unlikely(err))
		return err;
	old = **change;
	err = give_copy(tx, *change, object.size, object.size);
	if (unlikely(err))
		return err;
	(*change)->op = STMK_OP_WRITE;
	(*change)->size = object.size;
	memcpy((*change)->data, object.data, object.size);
	return unlikely(adds) ? apply_adds(tx, *change, &old) : 0;
}

static __attribute__((noinline)) void *modify_slowly(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	struct stmk_change *change;

	if (check_writable(tx, ref) || stmk_tx_copy(tx, ref, size, &change))
		return NULL;
	change->lent = STMK_LENT_TO_WRITE;
	return change->data;
}

static __always_inline void *push_copy(struct stmk_tx *tx, stmk_ref ref, const void *from,
				       size_t size)
{
	void *data = stmk_arena_take(&tx->arena, size);
	struct stmk_change *change;

	if (unlikely(!data))
		return modify_slowly(tx, ref, size);
	change = stmk_changes_push(&tx->changes, ref);
	change->data = data;
	change->size = size;
	change->room = STMK_ARENA_ROUND(size);
	change->op = STMK_OP_WRITE;
	change->lent = STMK_LENT_TO_WRITE;
	return memcpy(data, from, size);
}

/* The usual case is kept short, so that the CPU can overlap the cache misses of two calls. */
STMK_HOT void *stmk_modify(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	struct stmk_object object;

	if (unlikely(!tx->may_write || !stmk_changes_can_push(&tx->changes, ref) ||
		     !stmk_tx_read_quickly(tx, ref, &object) || !object.size || object.size < size))
		return modify_slowly(tx, ref, size);
	if (unlikely(object.size > size))
		return push_copy(tx, ref, object.data, object.size);
	/*
	 * The two sizes are equal, but @size is already known. Using the object's would make all
	 * that follows wait for a cache miss.
	 */
	return push_copy(tx, ref, object.data, size);
}

static bool can_overwrite(const struct stmk_change *change, size_t size)
{
	return is_whole(change) && !change->lent && size <= change->room &&
	       STMK_ARENA_ROUND(size) >= change->room / LEAST_SHARE;
}

/* A copy that has grown is likely to grow again, so it gets half as much again. */
static size_t room_for(const struct stmk_change *change, size_t size)
{
	if (!is_whole(change) || size <= change->size)
		return size;
	return caa_min(size + size / 2, (size_t)STMK_OBJECT_MAX);
}

/*
 * Makes the private copy @size bytes long, and starts it with @count bytes from @from, which
 * may lie in the copy itself. The caller fills the rest at *@data. If the program has a pointer
 * to the last copy, that copy is left as it is.
 */
int stmk_tx_replace(struct stmk_tx *tx, uint64_t ref, size_t size, const void *from, size_t count,
		    void **data)
{
	struct stmk_change *change = stmk_changes_find(&tx->changes, ref), old = {};
	int err = tx->may_write ? check_new_size(tx, size) : stmk_tx_fail(tx, -EROFS);

	if (!err && !STMK_IS_NAME_REF(ref))
		err = check_exists(tx, ref, &change, 0);
	err = err ?: touch(tx, ref, &change);
	if (!err && !can_overwrite(change, size)) {
		old = *change;
		err = give_copy(tx, change, size, room_for(change, size));
	}
	if (err)
		return err;
	if (count && from != change->data)
		memmove(change->data, from, count);
	change->size = size;
	if (change->op != STMK_OP_CREATE)
		change->op = STMK_OP_WRITE;
	retire(tx, change, &old);
	*data = change->data;
	return 0;
}

int stmk_write(struct stmk_tx *tx, stmk_ref ref, const void *data, size_t size)
{
	int err = check_writable(tx, ref) ?: data ? 0 : stmk_tx_fail(tx, -EINVAL);
	void *copy;

	err = err ?: stmk_tx_replace(tx, ref, size, data, size, &copy);
	if (err)
		return err;
	return stmk_mode_has(tx, written) ? tx->ops->written(tx, ref, copy, size) : 0;
}

void stmk_change_merge_adds(struct stmk_change *change)
{
	change->size = stmk_adds_merge(change->data, stmk_change_nr_adds(change)) *
		       sizeof(struct stmk_addend);
}

/* Merging passes all the adds, so it must leave room for as many again. */
static int make_room_for_add(struct stmk_tx *tx, struct stmk_change **full)
{
	struct stmk_change *change = *full, old;
	int err;

	stmk_change_merge_adds(change);
	if (change->size <= change->room / 2)
		return 0;
	/* No commit can carry so many, so the object will have to be read in any case. */
	if (stmk_change_nr_adds(change) >= STMK_WRITES_MAX)
		return stmk_tx_copy(tx, change->ref, 0, full);
	old = *change;
	err = give_block(tx, change, 2 * change->size);
	if (err)
		return err;
	memcpy(change->data, old.data, old.size);
	retire(tx, change, &old);
	return 0;
}

int stmk_add(struct stmk_tx *tx, stmk_ref ref, size_t offset, int64_t delta)
{
	size_t end = caa_min(offset, (size_t)STMK_OBJECT_MAX) + sizeof(delta);
	struct stmk_change *change = stmk_changes_find(&tx->changes, ref);
	struct stmk_addend add = { offset, delta };
	int err = check_writable(tx, ref);

	err = err ?: check_exists(tx, ref, &change, end);
	err = err ?: touch(tx, ref, &change);
	if (err)
		return err;
	if (change->op == STMK_OP_NONE) {
		err = give_block(tx, change, 2 * sizeof(add));
		change->op = err ? STMK_OP_NONE : STMK_OP_ADD;
	} else if (change->op == STMK_OP_ADD) {
		if (stmk_adds_join_recent(change->data, stmk_change_nr_adds(change), add))
			return 0;
		err = change->size < change->room ? 0 : make_room_for_add(tx, &change);
	}
	if (err)
		return err;
	if (change->op == STMK_OP_ADD) {
		memcpy(change->data + change->size, &add, sizeof(add));
		change->size += sizeof(add);
		return 0;
	}
	/* The copy may be new, and of a smaller version than the one that was checked. */
	if (end > change->size)
		return stmk_tx_fail(tx, -EAGAIN);
	stmk_adds_apply(change->data, add);
	return 0;
}

void *stmk_alloc(struct stmk_tx *tx, size_t size, stmk_ref *ref)
{
	struct stmk_change *change = NULL;
	uint64_t new;
	int err = check_writable(tx, STMK_NULL) ?: ref ? 0 : stmk_tx_fail(tx, -EINVAL);

	err = err ?: check_new_size(tx, size);
	err = err ?: stmk_supply_take(tx, &new);
	err = err ?: touch(tx, new, &change);
	err = err ?: give_block(tx, change, size);
	if (ref)
		*ref = err ? STMK_NULL : new;
	if (err)
		return NULL;
	change->op = STMK_OP_CREATE;
	change->size = size;
	change->lent = STMK_LENT_TO_WRITE;
	return memset(change->data, 0, size);
}

int stmk_free(struct stmk_tx *tx, stmk_ref ref)
{
	struct stmk_change *change = stmk_changes_find(&tx->changes, ref), old;
	int err = check_writable(tx, ref);

	err = err ?: check_exists(tx, ref, &change, 0);
	err = err ?: touch(tx, ref, &change);
	if (err)
		return err;
	old = *change;
	change->op = old.op == STMK_OP_CREATE ? STMK_OP_GONE : STMK_OP_FREE;
	change->data = NULL;
	change->size = 0;
	change->room = 0;
	change->shared = 0;
	retire(tx, change, &old);
	if (change->op == STMK_OP_GONE)
		stmk_changes_bury(&tx->changes, 1);
	return 0;
}

/* A small arena reuses nothing, so there this has nothing to do. */
void stmk_release(struct stmk_tx *tx, stmk_ref ref)
{
	struct stmk_change *change;

	if (likely(!stmk_arena_is_large(&tx->arena)))
		return;
	change = stmk_changes_find(&tx->changes, ref);
	if (!change)
		return;
	if (change->spare_room)
		stmk_arena_free(&tx->arena, change->spare, change->spare_room);
	change->spare_room = 0;
	change->lent = STMK_LENT_NOT;
}
