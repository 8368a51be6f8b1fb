/* SPDX-License-Identifier: MIT */
/*
 * The machine's part of stack.c.
 *
 * stmk_switch_is_possible()          false under a hardware shadow stack, which cannot be restored
 * stmk_switch_call(arg, fn, top)     calls fn(arg) on another stack; an unwinder finds its way back
 * stmk_stack_capture(keep, arg)      pushes the registers, calls keep(arg, sp), pops, gives 0
 * stmk_switch_resume(sp, copy, size) puts the copy back, pops, and gives 1 from that capture
 *
 * Resuming moves the stack pointer before it copies, so that a signal's frame
 * lands below the copy.
 */

/*
 * The linker gives a program a protection only if each of its objects has a note that
 * promises it. The compiler adds that to C files; here it takes the same options.
 */
#if defined(__x86_64__) || defined(__i386__)

#include <cet.h>
#define LANDING_PAD	_CET_ENDBR

#elif defined(__aarch64__)

#ifdef __ARM_FEATURE_BTI_DEFAULT
#define FEATURE_BTI	1
#define LANDING_PAD	hint #34	/* bti c */
#else
#define FEATURE_BTI	0
#define LANDING_PAD
#endif

#if !defined(__ARM_FEATURE_PAC_DEFAULT)
#define FEATURE_PAC	0
#define SIGN_RETURN
#define CHECK_RETURN
#elif __ARM_FEATURE_PAC_DEFAULT & 1
#define FEATURE_PAC	2
#define SIGN_RETURN	hint #25; .cfi_negate_ra_state			/* paciasp */
#define CHECK_RETURN	hint #29; .cfi_negate_ra_state			/* autiasp */
#else
#define FEATURE_PAC	2
#define SIGN_RETURN	.cfi_b_key_frame; hint #27; .cfi_negate_ra_state	/* pacibsp */
#define CHECK_RETURN	hint #31; .cfi_negate_ra_state			/* autibsp */
#endif

/* Under a guarded control stack no stack is switched, which keeps that promise. */
#ifdef __ARM_FEATURE_GCS_DEFAULT
#define FEATURE_GCS	4
#else
#define FEATURE_GCS	0
#endif

#if FEATURE_BTI || FEATURE_PAC || FEATURE_GCS
	.section .note.gnu.property, "a", %note
	.p2align 3
	.word	4, 16, 5		/* the sizes of the name and the rest; NT_GNU_PROPERTY_TYPE_0 */
	.asciz	"GNU"
	.word	0xc0000000, 4		/* GNU_PROPERTY_AARCH64_FEATURE_1_AND, and its size */
	.word	FEATURE_BTI | FEATURE_PAC | FEATURE_GCS, 0
#endif

#endif

.macro function name
	.text
	.globl	\name
	.hidden	\name
	.type	\name, %function
	.p2align 4
\name:
	.cfi_startproc
	LANDING_PAD
.endm

.macro end name
	.cfi_endproc
	.size	\name, . - \name
.endm

#if defined(__x86_64__)

function stmk_switch_is_possible
	xor	%ecx, %ecx
	rdsspq	%rcx			/* does nothing without a shadow stack */
	xor	%eax, %eax
	test	%rcx, %rcx
	setz	%al
	ret
end stmk_switch_is_possible

function stmk_switch_call
	push	%rbp
	.cfi_def_cfa_offset 16
	.cfi_offset %rbp, -16
	mov	%rsp, %rbp
	.cfi_def_cfa_register %rbp
	mov	%rdx, %rsp
	call	*%rsi
	leave
	.cfi_def_cfa %rsp, 8
	ret
end stmk_switch_call

function stmk_stack_capture
	.irp	reg, rbp, rbx, r12, r13, r14, r15, rax	/* the last only aligns the stack */
	push	%\reg
	.cfi_adjust_cfa_offset 8
	.endr
	mov	%rdi, %rax
	mov	%rsi, %rdi
	mov	%rsp, %rsi
	call	*%rax
	xor	%eax, %eax
.Lpop:
	.irp	reg, rcx, r15, r14, r13, r12, rbx, rbp
	pop	%\reg
	.cfi_adjust_cfa_offset -8
	.endr
	ret
end stmk_stack_capture

function stmk_switch_resume
	.cfi_undefined %rip
	mov	%rdi, %rsp
	mov	%rdx, %rcx
	rep movsb
	mov	$1, %eax
	jmp	.Lpop
end stmk_switch_resume

#elif defined(__aarch64__)

function stmk_switch_is_possible
	mov	x16, #1
	hint	#40			/* chkfeat: clears the bit under a guarded control stack */
	mov	x0, x16
	ret
end stmk_switch_is_possible

function stmk_switch_call
	SIGN_RETURN
	stp	x29, x30, [sp, #-16]!
	.cfi_def_cfa_offset 16
	.cfi_offset x29, -16
	.cfi_offset x30, -8
	mov	x29, sp
	.cfi_def_cfa_register x29
	mov	sp, x2
	blr	x1
	mov	sp, x29
	ldp	x29, x30, [sp], #16
	.cfi_def_cfa sp, 0
	.cfi_restore x29
	.cfi_restore x30
	CHECK_RETURN
	ret
end stmk_switch_call

.macro registers op
	\op	x29, x30, [sp]
	\op	x19, x20, [sp, #16]
	\op	x21, x22, [sp, #32]
	\op	x23, x24, [sp, #48]
	\op	x25, x26, [sp, #64]
	\op	x27, x28, [sp, #80]
	\op	d8, d9, [sp, #96]
	\op	d10, d11, [sp, #112]
	\op	d12, d13, [sp, #128]
	\op	d14, d15, [sp, #144]
.endm

/* A copy goes back to the address that it came from, so its signatures still hold. */
function stmk_stack_capture
	SIGN_RETURN
	sub	sp, sp, #160
	.cfi_def_cfa_offset 160
	registers stp
	.cfi_offset x30, -152
	mov	x2, x0
	mov	x0, x1
	mov	x1, sp
	blr	x2
	mov	w0, #0
.Lpop:
	registers ldp
	add	sp, sp, #160
	.cfi_def_cfa_offset 0
	.cfi_restore x30
	CHECK_RETURN
	ret
end stmk_stack_capture

function stmk_switch_resume
	.cfi_undefined x30
	mov	sp, x0
1:	ldp	x3, x4, [x1], #16
	stp	x3, x4, [x0], #16
	subs	x2, x2, #16
	b.ne	1b
	mov	w0, #1
	b	.Lpop
end stmk_switch_resume

#endif

	.section .note.GNU-stack, "", %progbits
