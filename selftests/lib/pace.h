/* SPDX-License-Identifier: GPL-2.0 */
/* Time, and keeping in step with workers however busy the machine is. */
#ifndef PACE_H
#define PACE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define PACE_MS		1000000ULL
/* pace_await() gives up after this long. */
#define PACE_PATIENCE	(60000 * PACE_MS)

/* CLOCK_MONOTONIC, in nanoseconds. */
uint64_t pace_now(void);
void pace_sleep(uint64_t ns);
/* Whether thread or process @tid is in a sleep that a signal would end. */
bool pace_is_asleep(pid_t tid);
/* Counts @tid's context switches. A test can tell from it that a sleeper was not woken. */
unsigned long pace_switches(pid_t tid);

/* For the words that workers share. */
#define pace_get(word)		__atomic_load_n(&(word), __ATOMIC_SEQ_CST)
#define pace_set(word, value)	__atomic_store_n(&(word), value, __ATOMIC_SEQ_CST)
#define pace_inc(word)		__atomic_add_fetch(&(word), 1, __ATOMIC_SEQ_CST)

/* Waits for @condition, and returns whether it came true. */
#define pace_await(condition) ({						\
	uint64_t until_ = pace_now() + PACE_PATIENCE;				\
	bool met_;								\
										\
	while (!(met_ = (condition)) && pace_now() < until_)			\
		pace_sleep(PACE_MS);						\
	met_;									\
})

#endif /* PACE_H */
