/* SPDX-License-Identifier: MIT */
/* The library's state in each thread. */
#ifndef STMK_UTIL_THREAD_H
#define STMK_UTIL_THREAD_H

#include <stdint.h>

#include "util/array.h"
#include "util/barrier.h"
#include "util/index.h"

/*
 * This model needs no call to find the variable, which is fast and safe in a signal handler.
 * A sanitized build does without it. GCC tests the address for NULL by the flags of an addition,
 * which the x86-64 linker turns into an instruction that sets none, so UBSan's reports are false.
 */
#ifdef __SANITIZE_ADDRESS__
#define STMK_TLS_MODEL
#else
#define STMK_TLS_MODEL	__attribute__((tls_model("initial-exec")))
#endif

struct stmk_tx;

/* The handle on which a thread's stmk_run() calls run, in the region that has @serial. */
struct stmk_kept {
	uint64_t serial;
	struct stmk_tx *tx;
};

/**
 * struct stmk_thread - the library's state in one thread
 * @stack:      an estimate of the lowest address of the thread's own stack
 * @stack_size: an estimate of its size, or 0 until that has been made
 * @serial:     the serial of @handle's region. It is 0 while @others is set, so that stmk_run()
 *              cannot take its fast path.
 * @handle:     the handle in @kept that stmk_run() last ran on, or NULL
 * @others:     this thread may have started a body that is still running on another handle
 * @busy:       the library is doing something that a signal handler must not re-enter or jump out
 *              of
 * @kept:       a handle for each region on which this thread has called stmk_run()
 * @index:      finds an element of @kept by its serial
 */
struct stmk_thread {
	uintptr_t stack;
	size_t stack_size;
	uint64_t serial;
	struct stmk_tx *handle;
	bool others;
	bool busy;
	STMK_DECLARE_ARRAY(struct stmk_kept, kept);
	struct stmk_index index;
};

extern __thread struct stmk_thread stmk_thread STMK_TLS_MODEL;
/* Goes up by one in each child of fork(), so a call can tell that its callee has forked. */
extern unsigned long stmk_forks;

/* Call once in the process, before the next. Returns 0 or a positive errno. */
int stmk_thread_init(void);
/* Sets the stack's bounds in stmk_thread, if that has not been done. */
void stmk_thread_estimate_stack(void);

static inline bool stmk_thread_stack_has(uintptr_t address)
{
	return address - stmk_thread.stack < stmk_thread.stack_size;
}

/* Returns what to pass to stmk_thread_end_busy(), since such stretches can nest. */
static inline bool stmk_thread_begin_busy(void)
{
	bool was_busy = READ_ONCE(stmk_thread.busy);

	WRITE_ONCE(stmk_thread.busy, true);
	cmm_barrier();	/* or the compiler may move a malloc() out of the stretch */
	return was_busy;
}

static inline void stmk_thread_end_busy(bool was_busy)
{
	cmm_barrier();
	WRITE_ONCE(stmk_thread.busy, was_busy);
}

/* Sends this thread's stmk_run() calls the slow way, which looks at every handle. */
static inline void stmk_thread_note_others(void)
{
	stmk_thread.others = true;
	stmk_thread.serial = 0;
}

#endif
