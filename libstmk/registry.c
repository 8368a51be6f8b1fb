// SPDX-License-Identifier: MIT
/*
 * The list of handles changes under a lock, under which no hook runs, and is walked with none.
 *
 * Only liburcu's headers are used. Its libraries have state for the whole process, which the
 * program may be using too, and they make system calls of their own and abort if those fail.
 */
#define URCU_INLINE_SMALL_FUNCTIONS
#include <linux/futex.h>
#include <pthread.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <urcu/rculist.h>

#include "registry.h"
#include "tx.h"

/* How often a thread that is closing a handle looks whether the walks have ended. */
#define WALK_POLL_NS	50000

__thread struct stmk_thread stmk_thread __attribute__((tls_model("initial-exec")));
unsigned long stmk_forks;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static CDS_LIST_HEAD(regions);
static CDS_LIST_HEAD(handles);
/* The walks under way. New ones join walks[phase], so that the other count can reach 0. */
static unsigned int walks[2], phase;
static uint64_t last_serial;
static pthread_key_t exit_key;
static size_t default_stack_size;
static pid_t first_pid;
static int init_error;

struct stmk_tx *stmk_registry_walk(bool (*visit)(struct stmk_tx *tx, void *arg), void *arg)
{
	unsigned int *count = &walks[READ_ONCE(phase)];
	bool busy = READ_ONCE(stmk_thread.busy);
	struct stmk_tx *tx, *found = NULL;

	/* A zombie that was abandoned in the middle of a walk would never end it. */
	WRITE_ONCE(stmk_thread.busy, true);
	__atomic_add_fetch(count, 1, __ATOMIC_SEQ_CST);
	smp_mb();	/* pairs with unlink_handle(): it sees our count, or we miss its handle */
	cds_list_for_each_entry_rcu(tx, &handles, link) {
		if (visit(tx, arg)) {
			found = tx;
			break;
		}
	}
	__atomic_sub_fetch(count, 1, __ATOMIC_SEQ_CST);
	WRITE_ONCE(stmk_thread.busy, busy);
	return found;
}

/* Takes @tx off the list, and waits for every walk that may have seen it. Needs the lock. */
static void unlink_handle(struct stmk_tx *tx)
{
	const struct timespec pause = { .tv_nsec = WALK_POLL_NS };
	unsigned int *count, seen, i;

	cds_list_del_rcu(&tx->link);
	smp_mb();	/* pairs with the one in stmk_registry_walk() */
	for (i = 0; i < ARRAY_SIZE(walks); i++) {
		count = &walks[phase];
		WRITE_ONCE(phase, !phase);
		/* The futex is only a way to pause that needs no further system call. */
		while ((seen = smp_load_acquire(count)))
			syscall(SYS_futex, count, FUTEX_WAIT_PRIVATE, seen, &pause);
	}
}

static void destroy_handle(struct stmk_tx *tx)
{
	unlink_handle(tx);
	stmk_tx_detach(tx);
	stmk_tx_free(tx);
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

static void index_kept(void)
{
	stmk_index_extend(&stmk_thread.index, stmk_thread.kept.at, sizeof(struct stmk_kept),
			  stmk_thread.kept.len);
}

/* Leaves the handles themselves alone. */
static void forget_kept(void)
{
	struct stmk_thread *self = &stmk_thread;

	free(self->kept.at);
	free(self->index.places);
	*self = (struct stmk_thread){
		.stack = self->stack,
		.stack_size = self->stack_size,
		.others = self->others,
	};
}

/* Frees the handles that this thread keeps for regions that have been closed. Needs the lock. */
static void prune_kept(void)
{
	struct stmk_thread *self = &stmk_thread;
	struct stmk_tx *tx;
	size_t i = self->kept.len;

	while (i--) {
		tx = self->kept.at[i].tx;
		if (tx->region)
			continue;
		if (tx == self->handle) {
			self->serial = 0;
			WRITE_ONCE(self->handle, NULL);
		}
		self->kept.at[i] = self->kept.at[--self->kept.len];
		stmk_index_empty(&self->index);
		destroy_handle(tx);
	}
	index_kept();
	if (!self->kept.len)
		forget_kept();
}

static void before_fork(void)
{
	/* In the child, this thread will look like the first, whichever it is. */
	stmk_thread_estimate_stack();
	pthread_mutex_lock(&lock);
}

static void after_fork_in_parent(void)
{
	pthread_mutex_unlock(&lock);
}

/* The child has no slots. stmk_run()'s handles stay allocated: a body may be running on one. */
static void after_fork_in_child(void)
{
	struct stmk_region *region;
	struct stmk_tx *tx;

	stmk_forks++;
	walks[0] = 0;
	walks[1] = 0;
	cds_list_for_each_entry(tx, &handles, link)
		stmk_tx_disown(tx);
	cds_list_for_each_entry(region, &regions, link)
		region->dead = region->env;
	forget_kept();
	pthread_mutex_unlock(&lock);
}

static void thread_exits(void *unused __attribute__((unused)))
{
	struct stmk_tx *tx;
	size_t i;

	pthread_mutex_lock(&lock);
	WRITE_ONCE(stmk_thread.handle, NULL);
	for (i = 0; i < stmk_thread.kept.len; i++) {
		tx = stmk_thread.kept.at[i].tx;
		/* A fiber that is using it may go on in another thread. */
		if (tx->region && stmk_tx_is_held(tx))
			WRITE_ONCE(tx->spare, true);
		else
			destroy_handle(tx);
	}
	pthread_mutex_unlock(&lock);
	forget_kept();
}

static int find_default_stack_size(void)
{
	pthread_attr_t attr;
	int err = pthread_getattr_default_np(&attr);

	if (err)
		return err;
	/* This follows RLIMIT_STACK, so it serves for the first thread too. */
	pthread_attr_getstacksize(&attr, &default_stack_size);
	return pthread_attr_destroy(&attr);
}

static void init_once(void)
{
	first_pid = getpid();
	init_error = find_default_stack_size() ?: pthread_key_create(&exit_key, thread_exits) ?:
		     pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

int stmk_registry_init(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, init_once);
	return init_error ? -ENOMEM : 0;
}

void stmk_registry_add_region(struct stmk_region *region)
{
	pthread_mutex_lock(&lock);
	region->serial = ++last_serial;
	cds_list_add(&region->link, &regions);
	pthread_mutex_unlock(&lock);
}

/*
 * The callers' own handles give -EBADF from now on, until they close them. Another thread may
 * look at a handle that it keeps at any time, so that one is emptied, and left for it to free.
 */
void stmk_registry_remove_region(struct stmk_region *region)
{
	struct stmk_tx *tx, *next;

	pthread_mutex_lock(&lock);
	cds_list_del(&region->link);
	cds_list_for_each_entry_safe(tx, next, &handles, link) {
		if (tx->region != region)
			continue;
		stmk_tx_detach(tx);
		if (tx->spare)
			destroy_handle(tx);
		else if (tx->of_thread && !stmk_tx_is_held(tx))
			stmk_tx_empty(tx);
	}
	prune_kept();
	pthread_mutex_unlock(&lock);
}

void stmk_registry_add_handle(struct stmk_tx *tx)
{
	pthread_mutex_lock(&lock);
	cds_list_add_rcu(&tx->link, &handles);
	pthread_mutex_unlock(&lock);
}

void stmk_registry_remove_handle(struct stmk_tx *tx)
{
	pthread_mutex_lock(&lock);
	unlink_handle(tx);
	stmk_tx_detach(tx);
	pthread_mutex_unlock(&lock);
}

static int keep(struct stmk_tx *tx)
{
	struct stmk_thread *self = &stmk_thread;

	if (pthread_setspecific(exit_key, self) || stmk_array_reserve(&self->kept, 1) ||
	    stmk_index_reserve(&self->index, self->kept.len + 1))
		return -ENOMEM;
	tx->of_thread = true;
	WRITE_ONCE(tx->thread, self);
	self->kept.at[self->kept.len++] = (struct stmk_kept){ tx->region->serial, tx };
	index_kept();
	return 0;
}

int stmk_thread_handle(struct stmk_region *region, struct stmk_tx **tx)
{
	size_t i = stmk_index_find(&stmk_thread.index, stmk_thread.kept.at,
				   sizeof(struct stmk_kept), region->serial);
	int err;

	if (i != STMK_INDEX_NONE) {
		*tx = stmk_thread.kept.at[i].tx;
		return 0;
	}
	err = stmk_tx_open(region, tx);
	if (err)
		return err;
	pthread_mutex_lock(&lock);
	prune_kept();
	err = keep(*tx);
	pthread_mutex_unlock(&lock);
	if (err)
		stmk_tx_close(*tx);
	return err;
}

static bool take_if_spare(struct stmk_tx *tx, void *region)
{
	/* The acquire pairs with the release in stmk_spare_handle(). */
	return READ_ONCE(tx->region) == region && smp_load_acquire(&tx->spare) &&
	       !stmk_tx_is_held(tx) && __sync_bool_compare_and_swap(&tx->holds, 0, 1);
}

int stmk_spare_handle(struct stmk_region *region, struct stmk_tx **tx)
{
	int err;

	*tx = stmk_registry_walk(take_if_spare, region);
	if (*tx)
		return 0;
	err = stmk_tx_open(region, tx);
	if (err)
		return err;
	(*tx)->of_thread = true;
	stmk_tx_hold(*tx);
	/* Pairs with the acquire in take_if_spare(), which must see the hold. */
	smp_store_release(&(*tx)->spare, true);
	return 0;
}
