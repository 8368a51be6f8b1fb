/* SPDX-License-Identifier: GPL-2.0 */
/* Getting priority for a handle, and telling that it is in force, without timing anything. */
#ifndef PRIORITY_H
#define PRIORITY_H

#include <linux/stmk.h>
#include <stdbool.h>
#include <stmk.h>

/* After so many losses STMK_AUTO has its first lease, and after so many more the longest. */
#define PRIORITY_LOSSES		8
#define PRIORITY_DOUBLINGS	9

/* Has @tx lose @losses times in a row under STMK_AUTO. */
void priority_lose(struct stmk_region *region, struct stmk_tx *tx, unsigned int losses);
/*
 * Begins with the longest lease, and adds 1 to the counter @ref. Gives a time
 * before which the lease does not expire.
 */
uint64_t priority_take(struct stmk_region *region, struct stmk_tx *tx, stmk_ref ref);
/* Adds 1 to the counter @ref. With @deadline 0, any wait for a lease gives -ETIMEDOUT. */
int priority_rival(struct stmk_region *region, stmk_ref ref, uint64_t deadline);

#endif /* PRIORITY_H */
