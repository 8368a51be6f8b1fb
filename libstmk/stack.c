// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stmk.h>
#include <string.h>
#include <sys/mman.h>

#include "stack.h"
#include "switch.h"

#define GUARD_BYTES	(1 << 20)

struct visit {
	void (*fn)(void *arg);
	void *arg;
	const void *home;
	size_t home_size;
};

#ifndef STMK_HAVE_SWITCH
int stmk_stack_capture(stmk_stack_keeper *keep, void *arg)
{
	stmk_switch_resume(arg, keep);
}
#endif

bool stmk_stack_is_usable(void)
{
	/* With detect_stack_use_after_return, a frame's variables are not on the stack. */
	return stmk_switch_is_possible() &&
	       !(__asan_get_current_fake_stack && __asan_get_current_fake_stack());
}

int stmk_stack_create(struct stmk_stack *stack)
{
	char *guard = mmap(NULL, GUARD_BYTES + STMK_STACK_BYTES, PROT_NONE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);

	if (guard == MAP_FAILED)
		return -ENOMEM;
	stack->bottom = guard + GUARD_BYTES;
	stack->top = stack->bottom + STMK_STACK_BYTES;
	if (!mprotect(stack->bottom, STMK_STACK_BYTES, PROT_READ | PROT_WRITE))
		return 0;
	stmk_stack_destroy(stack);
	return -ENOMEM;
}

void stmk_stack_destroy(struct stmk_stack *stack)
{
	munmap(stack->bottom - GUARD_BYTES, GUARD_BYTES + STMK_STACK_BYTES);
}

static void arrive(void *arg)
{
	struct visit *visit = arg;

	__sanitizer_finish_switch_fiber(NULL, &visit->home, &visit->home_size);
	visit->fn(visit->arg);
}

/* Also runs after an exception has come home. */
static void come_home(struct visit *visit)
{
	__sanitizer_start_switch_fiber(NULL, visit->home, visit->home_size);
	__sanitizer_finish_switch_fiber(NULL, NULL, NULL);
}

static void run_sanitized(const struct stmk_stack *stack, void (*fn)(void *arg), void *arg)
{
	struct visit visit __attribute__((cleanup(come_home))) = { .fn = fn, .arg = arg };
	void *fake;

	__sanitizer_start_switch_fiber(&fake, stack->bottom, STMK_STACK_BYTES);
	stmk_switch_call(&visit, arrive, stack->top);
}

void stmk_stack_run(const struct stmk_stack *stack, void (*fn)(void *arg), void *arg)
{
	if (__sanitizer_start_switch_fiber)
		run_sanitized(stack, fn, arg);
	else
		stmk_switch_call(arg, fn, stack->top);
}

/* The frames that are there now lose their red zones, which would else be found elsewhere. */
static void unpoison(const struct stmk_stack *stack, const char *sp)
{
	if (__asan_unpoison_memory_region)
		__asan_unpoison_memory_region(sp, stack->top - sp);
}

void stmk_stack_copy(const struct stmk_stack *stack, void *to, const char *sp)
{
	unpoison(stack, sp);
	memcpy(to, sp, stack->top - sp);
}

void stmk_stack_resume(const struct stmk_stack *stack, const void *copy, size_t size)
{
	unpoison(stack, __builtin_frame_address(0));
	stmk_switch_resume(stack->top - size, copy, size);
}
