/* SPDX-License-Identifier: MIT */
/* What stack.c needs from switch.S, and from a sanitizer. */
#ifndef STMK_SWITCH_H
#define STMK_SWITCH_H

#include <stdbool.h>
#include <stdlib.h>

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
	abort();
}
#endif

/* The program may have AddressSanitizer whether or not the library was built with it. */
#define __sanitizer __attribute__((weak))
__sanitizer void __asan_unpoison_memory_region(const volatile void *start, size_t size);
__sanitizer void *__asan_get_current_fake_stack(void);
__sanitizer void __sanitizer_start_switch_fiber(void **fake, const void *bottom, size_t size);
__sanitizer void __sanitizer_finish_switch_fiber(void *fake, const void **bottom, size_t *size);

#endif
