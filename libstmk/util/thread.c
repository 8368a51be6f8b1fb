// SPDX-License-Identifier: MIT
/* The bounds of a thread's stack. */
#include <pthread.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "util/thread.h"

__thread struct stmk_thread stmk_thread STMK_TLS_MODEL;
unsigned long stmk_forks;

static size_t default_stack_size;
static pid_t first_pid;

int stmk_thread_init(void)
{
	pthread_attr_t attr;
	int err = pthread_getattr_default_np(&attr);

	first_pid = getpid();
	if (err)
		return err;
	/* This follows RLIMIT_STACK, so it serves for the first thread too. */
	pthread_attr_getstacksize(&attr, &default_stack_size);
	return pthread_attr_destroy(&attr);
}

/* Whether this is the process's first thread. A thread's CPU clock is made from its id. */
static bool is_first_thread(void)
{
	clockid_t clock;

	return !pthread_getcpuclockid(pthread_self(), &clock) && ~(clock >> 3) == first_pid;
}

/*
 * The kernel puts the auxiliary vector's data at the top of the first thread's stack, and glibc
 * puts any other thread's TLS at the top of its own. pthread_getattr_np() would be exact, but it
 * makes system calls that a sandbox may forbid. With a wrong estimate, a call may take the slow
 * way, or a body that has moved here from another thread may go unnoticed.
 */
void stmk_thread_estimate_stack(void)
{
	uintptr_t top;

	if (stmk_thread.stack_size)
		return;
	top = is_first_thread() ? getauxval(AT_RANDOM) : (uintptr_t)&stmk_thread;
	/* A little lies above @top, and the estimate had better not reach into the next mapping. */
	stmk_thread.stack_size = caa_min(top, default_stack_size - default_stack_size / 64);
	stmk_thread.stack = top - stmk_thread.stack_size;
}
