// SPDX-License-Identifier: MIT
#include <stmk.h>
#include <string.h>

#include "modes/rollback/stack.h"
#include "modes/rollback/switch.h"
#include "util/checker.h"
#include "util/mapping.h"
#include "util/sanitizer.h"

#define GUARD_BYTES	(1 << 20)
/*
 * The space above the stack is inaccessible too, so that the kernel never merges the stack with the
 * program's next mapping.
 */
#define CAP_BYTES	(64 << 10)
#define ALL_BYTES	(GUARD_BYTES + STMK_STACK_BYTES + CAP_BYTES)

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

/* Whether part of each frame is kept off the stack, where a copy of the stack would miss it. */
static bool frames_are_split(void)
{
	/* With detect_stack_use_after_return, a frame's variables are on a fake stack. */
	if (__asan_get_current_fake_stack && __asan_get_current_fake_stack())
		return true;
	/* These keep a second call stack, a second data stack, or the state of each byte. */
	return STMK_SHADOW_CALL_STACK || __tsan_init || __safestack_init || __msan_init ||
	       __hwasan_init;
}

bool stmk_stack_is_usable(void)
{
	return stmk_switch_is_possible() && !frames_are_split();
}

int stmk_stack_create(struct stmk_stack *stack)
{
	char *guard = stmk_mapping_reserve(ALL_BYTES, MAP_PRIVATE | MAP_STACK);
	int err;

	if (guard == MAP_FAILED)
		return stmk_mapping_error();
	stack->bottom = guard + GUARD_BYTES;
	stack->top = stack->bottom + STMK_STACK_BYTES;
	stack->checker_id = stmk_checker_add_stack(stack->bottom, stack->top);
	/* MAP_STACK implies this only from Linux 6.7. */
	madvise(guard, ALL_BYTES, MADV_NOHUGEPAGE);
	err = stmk_mapping_open_sparse(stack->bottom, STMK_STACK_BYTES);
	if (err)
		stmk_stack_destroy(stack);
	return err;
}

void stmk_stack_destroy(struct stmk_stack *stack)
{
	stmk_checker_remove_stack(stack->checker_id);
	munmap(stack->bottom - GUARD_BYTES, ALL_BYTES);
}

static void arrive(void *arg)
{
	struct visit *visit = arg;

	__sanitizer_finish_switch_fiber(NULL, &visit->home, &visit->home_size);
	visit->fn(visit->arg);
}

/* Tells AddressSanitizer that we are back on the caller's stack, even after an exception. */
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

/*
 * Clears AddressSanitizer's red zones from the frames above @sp. They would make the copy fail, and
 * after a rollback they would lie in the middle of other frames.
 */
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
