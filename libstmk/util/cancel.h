/* SPDX-License-Identifier: MIT */
/*
 * No call of the library may be a cancellation point, because a thread that was cancelled there
 * could unwind with a lock held.
 */
#ifndef STMK_CANCEL_H
#define STMK_CANCEL_H

#include <pthread.h>

static inline int stmk_cancel_disable(void)
{
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	return state;
}

static inline void stmk_cancel_restore(const int *state)
{
	pthread_setcancelstate(*state, NULL);
}

/* Disables cancellation until the block ends. Use it around open(), close(), read() and so on. */
#define STMK_NO_CANCEL() \
	int cancel_state_ __attribute__((cleanup(stmk_cancel_restore), unused)) =	\
		stmk_cancel_disable()

#endif
