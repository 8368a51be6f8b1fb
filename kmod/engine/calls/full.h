/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What a call does when it finds the region full, before it gives up. */
#ifndef STMK_ENGINE_CALLS_FULL_H
#define STMK_ENGINE_CALLS_FULL_H

#include "engine/order/yield.h"

/**
 * struct stmk_need - a call that lacks room
 * @slot:     where it runs
 * @bytes:    at least this much memory is what it needs
 * @use:      and this is what for
 * @deadline: when to stop waiting for transactions that have patience
 * @attempt:  makes the call again. It takes the lock, and returns with it held.
 * @arg:      for @attempt
 *
 * The rest starts as zeros, and is private to full.c.
 */
struct stmk_need {
	struct stmk_slot *slot;
	u64 bytes;
	enum stmk_use use;
	u64 deadline;
	int (*attempt)(struct stmk_slot *slot, void *arg);
	void *arg;

	/* private: */
	struct stmk_asking asking;
	int err;
	u32 raises;
	u32 rounds;
	bool collected;
	bool strict;
};

int stmk_full_retry(struct stmk_need *need, int err);
bool stmk_full_has_lost_reads(const struct stmk_slot *slot);
int stmk_full_lost_reads(struct stmk_slot *slot, u64 deadline);

#endif
