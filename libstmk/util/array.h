/* SPDX-License-Identifier: MIT */
/* An array that grows by realloc(), so nothing may point into it. */
#ifndef STMK_ARRAY_H
#define STMK_ARRAY_H

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>

#include "util/barrier.h"

#define STMK_DECLARE_ARRAY(type, name)	struct { typeof(type) *at; size_t len; size_t room; } name

/*
 * An idle handle keeps the memory of an array up to the first size. It keeps up to the second if
 * its last transaction used a good part of that.
 */
#define STMK_ARRAY_KEPT_BYTES	(64 << 10)
#define STMK_ARRAY_WARM_BYTES	(8 << 20)

/*
 * One large transaction is often followed by another. Faulting the memory in again would cost about
 * as much as the transaction itself.
 */
static inline bool stmk_is_worth_keeping(size_t bytes, size_t used)
{
	return likely(bytes <= STMK_ARRAY_KEPT_BYTES) ||
	       (bytes <= STMK_ARRAY_WARM_BYTES && used >= bytes / 8);
}

/* Returns the array's new address. If there is no memory, it returns @at and leaves *@room. */
void *stmk_array_grow(void *at, size_t *room, size_t wanted, size_t size);

#define stmk_array_reserve(array, more) ({					\
	typeof(array) a_ = (array);						\
	size_t wanted_ = a_->len + (more);					\
										\
	if (unlikely(wanted_ > a_->room))					\
		a_->at = stmk_array_grow(a_->at, &a_->room, wanted_, sizeof(*a_->at)); \
	wanted_ > a_->room ? -ENOMEM : 0;					\
})

/* Appends an element, and returns its address, or NULL if there is no memory. */
#define stmk_array_push(array) ({						\
	typeof(array) p_ = (array);						\
										\
	stmk_array_reserve(p_, 1) ? NULL : &p_->at[p_->len++];			\
})

#define stmk_array_clear(array) do {						\
	typeof(array) c_ = (array);						\
										\
	if (!stmk_is_worth_keeping(c_->room * sizeof(*c_->at),			\
				   c_->len * sizeof(*c_->at))) {		\
		free(c_->at);							\
		c_->at = NULL;							\
		c_->room = 0;							\
	}									\
	c_->len = 0;								\
} while (0)

#endif
