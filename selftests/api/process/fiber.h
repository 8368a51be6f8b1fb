/* SPDX-License-Identifier: GPL-2.0 */
/* The part of fiber_test.c that depends on the machine. */
#ifndef FIBER_H
#define FIBER_H

struct fiber;

/*
 * Calls @fn from code that has no unwind tables. At the top of a fiber, this is what a
 * hand-written context switch looks like to an unwinder.
 */
int call_without_tables(struct fiber *fiber, int (*fn)(struct fiber *fiber));
asm(".text\n"
	".p2align 4\n"
	"call_without_tables:\n"
#if defined(__x86_64__)
	"push %rax; call *%rsi; pop %rcx; ret\n"
#elif defined(__aarch64__)
	"stp x29, x30, [sp, #-16]!; blr x1; ldp x29, x30, [sp], #16; ret\n"
#else
	"sub $8, %esp; push 12(%esp); call *20(%esp); add $12, %esp; ret\n"
#endif
);

#endif /* FIBER_H */
