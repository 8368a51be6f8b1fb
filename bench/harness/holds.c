// SPDX-License-Identifier: GPL-2.0
/*
 * Finds each worker's longest hold of the region's lock, in the model.
 *
 * The module's holder is never preempted, but a thread of the model can be. So a hold is timed by
 * the thread's CPU time. Reading that takes a system call, which is too slow for a run whose
 * speed counts.
 */
#include <time.h>

#include "../../libstmk/backends/local/local.h"
#include "bench.h"

static void (*other_hook)(bool held);
static __thread uint64_t since, longest;

static void time_hold(bool held)
{
	struct timespec time;
	uint64_t now;

	expect(!clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time));
	now = time.tv_sec * 1000000000ULL + time.tv_nsec;
	if (held)
		since = now;
	else if (now - since > longest)
		longest = now - since;
}

/* No worker may be running during this call, or during holds_unwatch(). */
void holds_watch(void)
{
	other_hook = stmk_local_lock_hook;
	stmk_local_lock_hook = time_hold;
}

void holds_unwatch(void)
{
	stmk_local_lock_hook = other_hook;
}

/* Returns this thread's longest hold since its last call, in nanoseconds. */
uint64_t holds_take_longest(void)
{
	uint64_t ns = longest;

	longest = 0;
	return ns;
}
