/* SPDX-License-Identifier: MIT */
/* A second stack, whose contents and registers can be captured and returned to. */
#ifndef STMK_STACK_H
#define STMK_STACK_H

#include <stdbool.h>
#include <stddef.h>

/* From stmk_stack_capture(), each time that it is returned to. */
#define STMK_RESUMED	1

struct stmk_stack {
	char *bottom;
	char *top;
	unsigned int checker_id;
};

/* The used part of the stack starts at @sp. */
typedef void stmk_stack_keeper(void *arg, const char *sp);

bool stmk_stack_is_usable(void);
int stmk_stack_create(struct stmk_stack *stack);
void stmk_stack_destroy(struct stmk_stack *stack);
/* Runs @fn on the stack. The calls below are for code that runs there. */
void stmk_stack_run(const struct stmk_stack *stack, void (*fn)(void *arg), void *arg);
/* Puts the registers on the stack, and has @keep take a copy with stmk_stack_copy(). */
int stmk_stack_capture(stmk_stack_keeper *keep, void *arg);
void stmk_stack_copy(const struct stmk_stack *stack, void *to, const char *sp);
__attribute__((noreturn)) void stmk_stack_resume(const struct stmk_stack *stack, const void *copy,
						 size_t size);

#endif
