/* SPDX-License-Identifier: MIT */
/* The sanitizers' runtimes. Each function is NULL unless the program was linked with its own. */
#ifndef STMK_SANITIZER_H
#define STMK_SANITIZER_H

#include <stdbool.h>
#include <stddef.h>

/* A shadow call stack has no runtime to detect, and needs every library to be built for it. */
#ifdef __has_feature
#define STMK_SHADOW_CALL_STACK	__has_feature(shadow_call_stack)
#else
#define STMK_SHADOW_CALL_STACK	false
#endif

/* The program may have a sanitizer whether or not the library was built with it. */
#define __sanitizer __attribute__((weak))
__sanitizer void __tsan_init(void);
__sanitizer void __msan_init(void);
__sanitizer void __hwasan_init(void);
__sanitizer void __safestack_init(void);
__sanitizer void __asan_unpoison_memory_region(const volatile void *start, size_t size);
__sanitizer void *__asan_get_current_fake_stack(void);
__sanitizer void __sanitizer_start_switch_fiber(void **fake, const void *bottom, size_t size);
__sanitizer void __sanitizer_finish_switch_fiber(void *fake, const void **bottom, size_t *size);
__sanitizer void __tsan_acquire(void *address);
__sanitizer void __tsan_release(void *address);
__sanitizer void __tsan_ignore_thread_begin(void);
__sanitizer void __tsan_ignore_thread_end(void);
__sanitizer void __msan_unpoison(const volatile void *start, size_t size);
__sanitizer void __msan_scoped_disable_interceptor_checks(void);
__sanitizer void __msan_scoped_enable_interceptor_checks(void);

#endif
