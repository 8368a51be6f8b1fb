/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Helpers that earn a handle priority, which the engine grants as a lease, and that tell whether
 * the lease is in force without timing anything.
 */
#ifndef PRIORITY_H
#define PRIORITY_H

#include <linux/stmk.h>
#include <stdbool.h>
#include <stmk.h>

/*
 * STMK_AUTO takes its first lease after PRIORITY_LOSSES losses in a row. Further losses double
 * the lease, which is at its longest after PRIORITY_DOUBLINGS more.
 */
#define PRIORITY_LOSSES		8
#define PRIORITY_DOUBLINGS	9

/* Has @tx lose @losses times in a row under STMK_AUTO. */
void priority_lose(struct stmk_region *region, struct stmk_tx *tx, unsigned int losses);
/*
 * Begins a transaction on @tx with the longest lease, and adds 1 to the counter @ref in it.
 * Returns a time before which the lease cannot expire.
 */
uint64_t priority_take(struct stmk_region *region, struct stmk_tx *tx, stmk_ref ref);
/*
 * Adds 1 to the counter @ref in a transaction of its own. With @deadline 0, it returns
 * -ETIMEDOUT if it would have to wait for a lease.
 */
int priority_rival(struct stmk_region *region, stmk_ref ref, uint64_t deadline);

#endif /* PRIORITY_H */
