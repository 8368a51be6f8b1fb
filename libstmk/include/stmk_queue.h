/* SPDX-License-Identifier: MIT */
/*
 * A first-in, first-out queue of byte strings. <stmk_container.h> has the rules for
 * pointers and errors, and the calls that destroy it.
 */
#ifndef STMK_QUEUE_H
#define STMK_QUEUE_H

#include <stmk_container.h>

#ifdef __cplusplus
extern "C" {
#endif

#define STMK_QUEUE_UNBOUNDED ((uint64_t)0)

/* @capacity is the most items that it may hold, or STMK_QUEUE_UNBOUNDED. */
int stmk_queue_create(struct stmk_tx *tx, uint64_t capacity, stmk_ref *queue);
/* Finds the queue called @name, whatever its capacity, or creates it. */
int stmk_queue_open(struct stmk_region *region, const char *name, uint64_t capacity,
		    stmk_ref *queue);

/*
 * If the queue is full, or empty, these give what stmk_retry() gives. The body returns
 * that like any error, and runs again when the queue has changed. Sleepers are woken
 * one at a time, oldest first.
 */
int stmk_queue_push(struct stmk_tx *tx, stmk_ref queue, const void *value, size_t value_size);
int stmk_queue_pop(struct stmk_tx *tx, stmk_ref queue, struct stmk_item *item);

/* These give -ENOBUFS or -ENOENT instead. On a handle, stmk_wait() may follow. */
int stmk_queue_try_push(struct stmk_tx *tx, stmk_ref queue, const void *value, size_t value_size);
int stmk_queue_try_pop(struct stmk_tx *tx, stmk_ref queue, struct stmk_item *item);

/* The item that a pop would give, or -ENOENT. */
int stmk_queue_peek(struct stmk_tx *tx, stmk_ref queue, struct stmk_item *item);
/* Reads both ends, so every push and pop overtakes it. */
int stmk_queue_length(struct stmk_tx *tx, stmk_ref queue, uint64_t *length);

#ifdef __cplusplus
}
#endif

#endif /* STMK_QUEUE_H */
