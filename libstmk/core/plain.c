// SPDX-License-Identifier: MIT
/*
 * Reading without the store's mapping. A read gives a copy that must last until
 * the transaction ends, so each version is copied once however often it is read.
 */
#include <string.h>

#include "core/tx.h"

/* What a read asks for at first. A larger object takes a second call. */
#define GUESS	1024

static struct stmk_copy *find_copy(const struct stmk_copies *copies, uint64_t ref)
{
	size_t i = stmk_index_find(&copies->index, copies->all.at, sizeof(*copies->all.at), ref);

	return i == STMK_INDEX_NONE ? NULL : &copies->all.at[i];
}

/* If there is no memory to remember the copy, the next read simply makes another. */
static void remember(struct stmk_copies *copies, struct stmk_copy *known, struct stmk_copy copy)
{
	if (known)
		*known = copy;
	else if (!stmk_array_reserve(&copies->all, 1) &&
		 !stmk_index_reserve(&copies->index, copies->all.len + 1))
		copies->all.at[copies->all.len++] = copy;
	stmk_index_extend(&copies->index, copies->all.at, sizeof(copy), copies->all.len);
}

int stmk_plain_read(struct stmk_tx *tx, struct stmk_read_args *args, const void **data)
{
	struct stmk_copy *known = find_copy(&tx->copies, args->ref);
	char guess[GUESS];
	void *copy;
	int err;

	args->data = (uintptr_t)guess;
	args->capacity = sizeof(guess);
	err = stmk_tx_call(tx, STMK_IOC_READ, args);
	if (err || !args->size)
		return err;
	/*
	 * All forwarded values have one stamp. Matching by stamp is still safe, because a
	 * transaction is doomed if a value that it took is ever replaced.
	 */
	if (known && known->stamp == args->stamp) {
		*data = known->data;
		return 0;
	}

	copy = stmk_arena_alloc(&tx->arena, args->size);
	if (!copy)
		return -ENOMEM;
	if (args->size <= sizeof(guess)) {
		memcpy(copy, guess, args->size);
	} else {
		args->data = (uintptr_t)copy;
		args->capacity = args->size;
		err = stmk_tx_call(tx, STMK_IOC_READ, args);
		/* Only a doomed transaction can get two versions of one object. */
		if (err || args->size != args->capacity)
			return err ?: -EAGAIN;
	}
	remember(&tx->copies, known, (struct stmk_copy){ args->ref, args->stamp, copy });
	*data = copy;
	return 0;
}

/* Call whenever the arena frees any memory, since the copies are in it. */
void stmk_plain_forget(struct stmk_copies *copies)
{
	stmk_array_clear(&copies->all);
	stmk_index_clear(&copies->index);
}

void stmk_plain_destroy(struct stmk_copies *copies)
{
	free(copies->all.at);
	free(copies->index.places);
}
