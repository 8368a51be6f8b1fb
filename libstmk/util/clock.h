/* SPDX-License-Identifier: MIT */
/* CLOCK_MONOTONIC in nanoseconds. */
#ifndef STMK_CLOCK_H
#define STMK_CLOCK_H

#include <stdint.h>
#include <time.h>

static inline uint64_t stmk_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

static inline struct timespec stmk_timespec(uint64_t ns)
{
	uint64_t seconds = ns / 1000000000;

	/* A 32-bit time_t holds 68 years, which is as good as for ever. */
	return (struct timespec){ seconds > INT32_MAX ? INT32_MAX : seconds, ns % 1000000000 };
}

#endif
