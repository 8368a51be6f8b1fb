// SPDX-License-Identifier: MIT
/* Noting which of a transaction's reads it may wait for in turn with others. */
#include <string.h>

#include "core/tx.h"

STMK_SAME(STMK_TURN_OBJECTS, STMK_TURN_REFS);

static bool has_changed(const struct stmk_tx *tx, stmk_ref ref)
{
	const struct stmk_change *change = stmk_changes_find(&tx->changes, ref);

	return change && change->op != STMK_OP_NONE;
}

/* Wherever this notes nothing, the reads wake the sleeper as any others do. */
int stmk_take_turns(struct stmk_tx *tx, const stmk_ref *refs, size_t count, uint32_t condition)
{
	struct stmk_sleeps *sleep = &tx->sleep;
	bool shared = tx->mode != STMK_TX_SNAPSHOT && !sleep->reads_merged;
	struct stmk_turn *turn;
	int err = stmk_tx_check(tx);

	if (err)
		return err;
	if (!refs || !count || count > STMK_TURN_OBJECTS)
		return stmk_tx_fail(tx, -EINVAL);
	for (size_t i = 0; i < count; i++) {
		if (!refs[i])
			return stmk_tx_fail(tx, -EINVAL);
		/* What this transaction has done to the object may be why it cannot go on. */
		shared &= !has_changed(tx, refs[i]);
	}
	turn = shared && sleep->turns.len < STMK_TURNS_MAX ? stmk_array_push(&sleep->turns) : NULL;
	if (turn) {
		*turn = (struct stmk_turn){ .condition = condition };
		memcpy(turn->refs, refs, count * sizeof(*refs));
	}
	return 0;
}
