// SPDX-License-Identifier: MIT
/* Memory outside the body's stack that goes back with the body. */
#include <string.h>

#include "core/tx.h"

static bool is_known(const struct stmk_locals *locals, const void *data, size_t size)
{
	size_t i = locals->all.len;

	while (i--)
		if (locals->all.at[i].data == data && locals->all.at[i].size >= size)
			return true;
	return false;
}

int stmk_local(struct stmk_tx *tx, void *data, size_t size)
{
	struct stmk_locals *locals = &tx->locals;
	int err = stmk_tx_check(tx) ?: data || !size ? 0 : stmk_tx_fail(tx, -EINVAL);
	/*
	 * The body's own frames need no saving. A rollback restores them with its stack, and they
	 * are gone by the time of a restart.
	 */
	bool in_body = (uintptr_t)data >= (uintptr_t)__builtin_frame_address(0) &&
		       (uintptr_t)data < (uintptr_t)locals->floor;

	if (err || !locals->floor || !size || in_body || is_known(locals, data, size))
		return err;
	if (size > SIZE_MAX / 2 || stmk_array_reserve(&locals->all, 1) ||
	    stmk_array_reserve(&locals->initial, size))
		return stmk_tx_fail(tx, -ENOMEM);
	locals->all.at[locals->all.len++] = (struct stmk_block){ data, size, locals->initial.len };
	memcpy(locals->initial.at + locals->initial.len, data, size);
	locals->initial.len += size;
	return 0;
}

/* Puts all but the first @keep back as they were when they were named, and forgets them. */
void stmk_locals_undo(struct stmk_locals *locals, size_t keep)
{
	const struct stmk_block *block;

	while (locals->all.len > keep) {
		block = &locals->all.at[--locals->all.len];
		memcpy(block->data, locals->initial.at + block->initial, block->size);
		locals->initial.len = block->initial;
	}
}
