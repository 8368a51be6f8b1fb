/* SPDX-License-Identifier: MIT */
/* An array that grows by realloc(), so nothing may point into it. */
#ifndef STMK_ARRAY_H
#define STMK_ARRAY_H

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>

#include "util/barrier.h"

#define STMK_DECLARE_ARRAY(type, name)	struct { typeof(type) *at; size_t len; size_t room; } name

/* What an idle handle keeps of each array, and the most if its last transaction needed that. */
#define STMK_ARRAY_KEPT_BYTES	(64 << 10)
#define STMK_ARRAY_WARM_BYTES	(8 << 20)

/* Large transactions come in rows, and to fault their memory in again costs as much as they do. */
static inline bool stmk_is_worth_keeping(size_t bytes, size_t used)
{
	return likely(bytes <= STMK_ARRAY_KEPT_BYTES) ||
	       (bytes <= STMK_ARRAY_WARM_BYTES && used >= bytes / 8);
}

/* Leaves *@room as it is if there is no memory. */
void *stmk_array_grow(void *at, size_t *room, size_t wanted, size_t size);

#define stmk_array_reserve(array, more) ({					\
	typeof(array) a_ = (array);						\
	size_t wanted_ = a_->len + (more);					\
										\
	if (unlikely(wanted_ > a_->room))					\
		a_->at = stmk_array_grow(a_->at, &a_->room, wanted_, sizeof(*a_->at)); \
	wanted_ > a_->room ? -ENOMEM : 0;					\
})

/* A new last element, or NULL. */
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
