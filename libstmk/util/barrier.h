/* SPDX-License-Identifier: MIT */
/*
 * The kernel's names for ordered accesses, so that both halves of a pair read
 * alike. They are the compiler's atomics, since liburcu's loads would tear a
 * 64-bit stamp in a 32-bit process.
 */
#ifndef STMK_BARRIER_H
#define STMK_BARRIER_H

#include <urcu/arch.h>
#include <urcu/compiler.h>

#define likely(x)		caa_likely(x)
#define unlikely(x)		caa_unlikely(x)
#define cpu_relax()		caa_cpu_relax()
#ifndef ARRAY_SIZE
#define ARRAY_SIZE(array)	CAA_ARRAY_SIZE(array)
#endif

/*
 * Keeps the code that every transaction runs on few pages, because a system call may have emptied
 * the TLB.
 */
#define STMK_HOT		__attribute__((__hot__))

#define READ_ONCE(x)		__atomic_load_n(&(x), __ATOMIC_RELAXED)
#define WRITE_ONCE(x, value)	__atomic_store_n(&(x), value, __ATOMIC_RELAXED)
#define smp_load_acquire(p)	__atomic_load_n(p, __ATOMIC_ACQUIRE)
#define smp_store_release(p, v)	__atomic_store_n(p, v, __ATOMIC_RELEASE)

/* Whatever the CPU needs, the compiler moves no access across these. */
#define stmk_fence(order)	({ cmm_barrier(); __atomic_thread_fence(order); cmm_barrier(); })
#define smp_rmb()		stmk_fence(__ATOMIC_ACQUIRE)
#define smp_wmb()		stmk_fence(__ATOMIC_RELEASE)
#define smp_mb()		stmk_fence(__ATOMIC_SEQ_CST)

#endif
