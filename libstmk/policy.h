/* SPDX-License-Identifier: MIT */
/* Choosing how to run the next attempt. */
#ifndef STMK_POLICY_H
#define STMK_POLICY_H

#include <stdbool.h>
#include <stmk.h>

/* The attempts at one transaction so far. All zeros before the first. */
struct stmk_tries {
	unsigned int losses;
	uint64_t age;		/* the first one's start stamp */
	uint64_t lease_ns;	/* the last one's, if it had priority */
};

int stmk_policy_begin(struct stmk_tx *tx, unsigned int mode, struct stmk_tries *tries);
void stmk_policy_ended(const struct stmk_tx *tx, struct stmk_tries *tries, bool lost);

static inline bool stmk_mode_is_valid(unsigned int mode)
{
	return mode <= STMK_REORDER || mode == STMK_READ_ONLY || mode == STMK_SNAPSHOT;
}

#endif
