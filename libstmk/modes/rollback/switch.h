/* SPDX-License-Identifier: MIT */
/* What stack.c needs from switch.S. */
#ifndef STMK_SWITCH_H
#define STMK_SWITCH_H

#include <stdbool.h>
#include <stddef.h>

#if defined(__x86_64__) || defined(__aarch64__)
#define STMK_HAVE_SWITCH
bool stmk_switch_is_possible(void);
void stmk_switch_call(void *arg, void (*fn)(void *arg), char *top);
__attribute__((noreturn)) void stmk_switch_resume(char *sp, const void *copy, size_t size);
#else
/* Elsewhere no stack is usable, so a body restarts, and the rest is never reached. */
#define stmk_switch_is_possible()	false
#define stmk_switch_call(...)		stmk_switch_resume(__VA_ARGS__)

__attribute__((noreturn))
static inline void stmk_switch_resume(const void *unused __attribute__((unused)), ...)
{
	__builtin_unreachable();
}
#endif

#endif
