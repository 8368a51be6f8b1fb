/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* An array that grows. Callers reserve room first, so that a change cannot fail halfway. */
#ifndef STMK_ENGINE_MEMORY_VEC_H
#define STMK_ENGINE_MEMORY_VEC_H

#include "lock.h"

#define STMK_DECLARE_VEC(type, name)	struct { typeof(type) *at; u32 len; u32 room; } name

void *stmk_vec_grow(struct stmk_lock *lock, void *at, u32 len, u32 *room, u32 more, size_t size);
void stmk_vec_release(struct stmk_lock *lock, void *at);

/* In both macros @lock is the region's if the caller holds it, and else NULL. */
#define stmk_vec_reserve(lock, vec, more) ({					\
	typeof(vec) __v = (vec);						\
	u32 __more = (more);							\
										\
	if (unlikely(__v->room - __v->len < __more))				\
		__v->at = stmk_vec_grow(lock, __v->at, __v->len, &__v->room,	\
					__more, sizeof(*__v->at));		\
	__v->room - __v->len < __more ? -ENOMEM : 0;				\
})

#define stmk_vec_free(lock, vec) do {						\
	typeof(vec) __f = (vec);						\
										\
	stmk_vec_release(lock, __f->at);					\
	memset(__f, 0, sizeof(*__f));						\
} while (0)

#define stmk_vec_push(vec) ({							\
	typeof(vec) __p = (vec);						\
										\
	&__p->at[__p->len++];							\
})

#endif
