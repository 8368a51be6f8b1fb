// SPDX-License-Identifier: MIT
/* Changing objects. The changes stay private until the commit. */
#include <string.h>

#include "core/read.h"
#include "core/write.h"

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
static int check_exists(struct stmk_tx *tx, uint64_t ref, const struct stmk_change *change,
			size_t at_least)
{
	struct stmk_object object;
	int err;

	if (is_whole(change))
		return stmk_tx_check_size(tx, change->size, at_least);
	err = stmk_tx_peek(tx, ref, &object.size);
	if (!err && (!object.size || object.size < at_least))
		err = stmk_tx_read(tx, ref, 0, &object);
	return err ?: stmk_tx_check_size(tx, object.size, at_least);
}

static int touch(struct stmk_tx *tx, uint64_t ref, struct stmk_change **change)
{
	int err = stmk_changes_touch(&tx->changes, ref, change);

	return unlikely(err) ? stmk_tx_fail(tx, err) : 0;
}

/* Gives the change a private copy of its own, with no contents yet. */
static int give_copy(struct stmk_tx *tx, struct stmk_change *change, size_t size)
{
	void *data = stmk_arena_alloc(&tx->arena, size);

	if (unlikely(!data))
		return stmk_tx_fail(tx, -ENOMEM);
	change->data = data;
	change->size = size;
	change->lent = false;
	if (change->op != STMK_OP_CREATE)
		change->op = STMK_OP_WRITE;
	return 0;
}

static void add_at(void *data, size_t offset, uint64_t delta)
{
	uint64_t value;

	memcpy(&value, data + offset, sizeof(value));
	value += delta;
	memcpy(data + offset, &value, sizeof(value));
}

/* Sums at overlapping offsets depend on their order, so the list is applied oldest first. */
static int apply_adds(struct stmk_tx *tx, struct stmk_change *change)
{
	STMK_DECLARE_ARRAY(const struct stmk_addend *, adds) = {};
	const struct stmk_addend *add, **place;
	int err = 0;

	for (add = &change->add; add && !err; add = add->older) {
		place = stmk_array_push(&adds);
		if (!place)
			err = -ENOMEM;
		else if (add->offset + sizeof(uint64_t) > change->size)
			err = -EAGAIN;	/* it has shrunk since the add looked */
		else
			*place = add;
	}
	while (!err && adds.len--)
		add_at(change->data, adds.at[adds.len]->offset, adds.at[adds.len]->delta);
	free(adds.at);
	return err ? stmk_tx_fail(tx, err) : 0;
}

/* Gives the change with the private copy of an object of at least @size bytes. */
int stmk_tx_copy(struct stmk_tx *tx, uint64_t ref, size_t size, struct stmk_change **change)
{
	struct stmk_object object;
	bool adds;
	int err;

	*change = stmk_changes_find(&tx->changes, ref);
	if (is_whole(*change))
		return stmk_tx_check_size(tx, (*change)->size, size) ?: touch(tx, ref, change);

	adds = *change && (*change)->op == STMK_OP_ADD;
	err = stmk_tx_read_quickly(tx, ref, &object) ? 0 :
	      stmk_tx_read(tx, ref, STMK_READ_UPDATE, &object);
	if (unlikely(!err && adds && !object.size))
		err = stmk_tx_fail(tx, -EAGAIN);
	err = err ?: stmk_tx_check_size(tx, object.size, size);
	err = err ?: touch(tx, ref, change);
	err = err ?: give_copy(tx, *change, object.size);
	if (unlikely(err))
		return err;
	memcpy((*change)->data, object.data, object.size);
	return unlikely(adds) ? apply_adds(tx, *change) : 0;
}

static __attribute__((noinline)) void *modify_slowly(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	struct stmk_change *change;

	if (check_writable(tx, ref) || stmk_tx_copy(tx, ref, size, &change))
		return NULL;
	change->lent = true;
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
	change->op = STMK_OP_WRITE;
	change->lent = true;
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

/*
 * Gives a private copy for the caller to fill. If the program has a pointer to an earlier copy,
 * that copy is left as it is.
 */
int stmk_tx_replace(struct stmk_tx *tx, uint64_t ref, size_t size, void **data)
{
	struct stmk_change *change = stmk_changes_find(&tx->changes, ref);
	int err = tx->may_write ? check_new_size(tx, size) : stmk_tx_fail(tx, -EROFS);

	if (!err && !STMK_IS_NAME_REF(ref))
		err = check_exists(tx, ref, change, 0);
	err = err ?: touch(tx, ref, &change);
	if (!err && (change->size != size || change->lent))
		err = give_copy(tx, change, size);
	if (!err)
		*data = change->data;
	return err;
}

int stmk_write(struct stmk_tx *tx, stmk_ref ref, const void *data, size_t size)
{
	int err = check_writable(tx, ref) ?: data ? 0 : stmk_tx_fail(tx, -EINVAL);
	void *copy;

	err = err ?: stmk_tx_replace(tx, ref, size, &copy);
	if (err)
		return err;
	memcpy(copy, data, size);
	return stmk_mode_has(tx, written) ? tx->ops->written(tx, ref, copy, size) : 0;
}

int stmk_add(struct stmk_tx *tx, stmk_ref ref, size_t offset, int64_t delta)
{
	size_t end = caa_min(offset, (size_t)STMK_OBJECT_MAX) + sizeof(delta);
	struct stmk_change *change = stmk_changes_find(&tx->changes, ref);
	struct stmk_addend *older = NULL;
	int err = check_writable(tx, ref);

	err = err ?: check_exists(tx, ref, change, end);
	err = err ?: touch(tx, ref, &change);
	if (err)
		return err;
	if (change->data) {
		add_at(change->data, offset, delta);
		return 0;
	}
	if (change->op == STMK_OP_ADD) {
		if (change->add.offset == offset) {
			change->add.delta += delta;
			return 0;
		}
		older = stmk_arena_alloc(&tx->arena, sizeof(*older));
		if (!older)
			return stmk_tx_fail(tx, -ENOMEM);
		*older = change->add;
	}
	change->op = STMK_OP_ADD;
	change->add = (struct stmk_addend){ older, delta, offset };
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
	err = err ?: give_copy(tx, change, size);
	if (ref)
		*ref = err ? STMK_NULL : new;
	if (err)
		return NULL;
	change->op = STMK_OP_CREATE;
	change->lent = true;
	return memset(change->data, 0, size);
}

int stmk_free(struct stmk_tx *tx, stmk_ref ref)
{
	struct stmk_change *change = stmk_changes_find(&tx->changes, ref);
	int err = check_writable(tx, ref);

	err = err ?: check_exists(tx, ref, change, 0);
	err = err ?: touch(tx, ref, &change);
	if (err)
		return err;
	change->op = change->op == STMK_OP_CREATE ? STMK_OP_GONE : STMK_OP_FREE;
	change->data = NULL;
	change->size = 0;
	return 0;
}
