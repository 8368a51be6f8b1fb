/* SPDX-License-Identifier: GPL-2.0 */
/* Objects that hold one int64_t. */
#ifndef COUNTER_H
#define COUNTER_H

#include <stmk.h>

#define COUNTER_FAILED INT64_MIN

/* These access a counter within @tx. A read that fails returns COUNTER_FAILED. */
int64_t counter_read(struct stmk_tx *tx, stmk_ref ref);
int counter_write(struct stmk_tx *tx, stmk_ref ref, int64_t value);
/* Reads it, and adds @delta. */
int counter_step(struct stmk_tx *tx, stmk_ref ref, int64_t delta);

/*
 * These are whole transactions, each on a handle of its own. A body can therefore call them to
 * cause a conflict with itself. A failure ends the test with a message.
 */
void counters_new(struct stmk_region *region, stmk_ref *refs, size_t count, int64_t value);
stmk_ref counter_new(struct stmk_region *region, int64_t value);
int64_t counter_get(struct stmk_region *region, stmk_ref ref);
/* Writes the counter without reading it. */
void counter_set(struct stmk_region *region, stmk_ref ref, int64_t value);
/* Makes @times commits, each of which reads it and adds 1. */
void counter_bump(struct stmk_region *region, stmk_ref ref, unsigned long times);
void counter_free(struct stmk_region *region, stmk_ref ref);

#endif /* COUNTER_H */
