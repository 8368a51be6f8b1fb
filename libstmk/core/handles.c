// SPDX-License-Identifier: MIT
/*
 * The list of handles changes under a lock, but signal handlers must be able to walk it with none.
 *
 * Only liburcu's headers are used. Its libraries have state for the whole process, which the
 * program may be using too, and they make system calls of their own and abort if those fail.
 */
#define URCU_INLINE_SMALL_FUNCTIONS
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <urcu/rculist.h>

#include "core/state.h"
#include "util/thread.h"

/* How often a thread that is closing a handle looks whether the walks have ended. */
#define WALK_POLL_NS	50000

struct cds_list_head stmk_handles = CDS_LIST_HEAD_INIT(stmk_handles);
/* The walks under way. New ones join walks[phase], so that the other count can reach 0. */
static unsigned int walks[2], phase;

struct stmk_tx *stmk_handles_walk(bool (*visit)(struct stmk_tx *tx, void *arg), void *arg)
{
	unsigned int *count = &walks[READ_ONCE(phase)];
	bool was_busy;
	struct stmk_tx *tx, *found = NULL;

	/* A zombie that was abandoned in the middle of a walk would never end it. */
	was_busy = stmk_thread_begin_busy();
	__atomic_add_fetch(count, 1, __ATOMIC_SEQ_CST);
	smp_mb();	/* pairs with a removal: it sees our count, or we miss its handle */
	cds_list_for_each_entry_rcu(tx, &stmk_handles, life.link) {
		if (visit(tx, arg)) {
			found = tx;
			break;
		}
	}
	__atomic_sub_fetch(count, 1, __ATOMIC_SEQ_CST);
	stmk_thread_end_busy(was_busy);
	return found;
}

void stmk_handles_add(struct stmk_tx *tx)
{
	cds_list_add_rcu(&tx->life.link, &stmk_handles);
}

/* Takes @tx off the list, and waits for every walk that may have seen it. Needs the lock. */
void stmk_handles_remove(struct stmk_tx *tx)
{
	const struct timespec pause = { .tv_nsec = WALK_POLL_NS };
	unsigned int *count, seen, i;

	cds_list_del_rcu(&tx->life.link);
	smp_mb();	/* pairs with the one in stmk_handles_walk() */
	for (i = 0; i < ARRAY_SIZE(walks); i++) {
		count = &walks[phase];
		WRITE_ONCE(phase, !phase);
		/* The futex is only a way to pause that needs no further system call. */
		while ((seen = smp_load_acquire(count)))
			syscall(SYS_futex, count, FUTEX_WAIT_PRIVATE, seen, &pause);
	}
}

/* In a child of fork(), the threads that were walking do not exist. */
void stmk_handles_forked(void)
{
	walks[0] = 0;
	walks[1] = 0;
}
