/* SPDX-License-Identifier: MIT */
/* Choosing how to run the next attempt. */
#ifndef STMK_POLICY_H
#define STMK_POLICY_H

#include "modes/auto/tries.h"

#define STMK_MODE(mode)	((mode) & ~(unsigned int)(STMK_MAY_ROLLBACK | STMK_MAY_FORWARD))

int stmk_policy_begin(struct stmk_tx *tx, unsigned int mode, stmk_body *body,
		      struct stmk_tries *tries);
void stmk_policy_ended(const struct stmk_tx *tx, struct stmk_tries *tries, bool lost);

static inline bool stmk_mode_is_valid(unsigned int mode)
{
	return STMK_MODE(mode) <= STMK_SNAPSHOT;
}

#endif
