// SPDX-License-Identifier: MIT
/* The engine's environment for STMK_O_LOCAL: what kmod/ is to it in the kernel. */
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "engine/engine.h"
#include "util/mapping.h"
#include "local.h"
#include "pages.h"

/* Thousands of times as long as a CPU holds back a store. */
#define SETTLE_NS	(20 * NSEC_PER_MSEC)

/**
 * struct stmk_env - a local region
 * @engine:   its state
 * @writable: it may commit
 * @forces:   membarrier() works, so readers need not fence for themselves
 * @pages:    its store
 */
struct stmk_env {
	struct stmk_engine *engine;
	bool writable;
	bool forces;
	struct stmk_pages pages;
};

void (*stmk_local_entry_hook)(void);

u64 stmk_env_range(struct stmk_env *env)
{
	return env->pages.range;
}

void *stmk_env_add_page(struct stmk_env *env, unsigned long index, unsigned int flags)
{
	if (stmk_shim_should_fail(PAGE_SIZE))
		return ERR_PTR(-ENOMEM);
	return stmk_pages_add(&env->pages, index);
}

int stmk_env_add_overhead(struct stmk_env *env, unsigned long count, bool grows)
{
	return stmk_shim_should_fail(PAGE_SIZE) ? -ENOMEM : 0;
}

/* Pages come and go at once here, which leaves these four with nothing to do. */
bool stmk_env_hides(struct stmk_env *env, unsigned long index, unsigned long count)
{
	return false;
}

int stmk_env_stock(struct stmk_env *env, unsigned long count)
{
	return 0;
}

void stmk_env_show_pages(struct stmk_env *env)
{
}

void stmk_env_release_pages(struct stmk_env *env)
{
}

void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count)
{
	stmk_pages_remove(&env->pages, index, count);
}

/* A library should start no thread, so only commits and stmk_gc() collect. */
void stmk_env_defer(struct stmk_env *env)
{
}

/* For the same reason there is no alarm. */
void stmk_env_set_alarm(struct stmk_env *env, u64 time)
{
}

bool stmk_env_has_alarm(void)
{
	return false;
}

u32 stmk_env_pid(const struct stmk_slot *slot)
{
	return slot->owner.pid;
}

static int membarrier(int cmd)
{
	return syscall(SYS_membarrier, cmd, 0, 0);
}

bool stmk_env_book_fence(struct stmk_env *env)
{
	return env->forces;
}

bool stmk_env_has_fences(struct stmk_env *env)
{
	return env->forces;
}

/*
 * Does membarrier()'s job slowly, by taking each slot's pages out of the page tables.
 * When the kernel has flushed them from every TLB, each earlier store to a slot is
 * visible. A later store faults, so the check that follows it finds the gate closed.
 * The slots are shared memory, and keep their contents.
 */
static void fence_by_faults(struct stmk_engine *engine)
{
	struct stmk_slot *slot;
	u64 until;

	smp_mb();	/* the closed gate comes before the faults */
	stmk_for_each_slot(slot, engine)
		if (madvise(slot->page, STMK_SLOT_BYTES, MADV_DONTNEED))
			madvise(slot->page, STMK_SLOT_BYTES, MADV_DONTNEED_LOCKED);
	/* The policy may refuse those calls too. Then time alone empties the store buffers. */
	for (until = stmk_now() + SETTLE_NS; stmk_now() < until;)
		cpu_relax();
	smp_mb();	/* and all that comes before our look at the logs */
}

void stmk_env_fence(struct stmk_env *env)
{
	if (!membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED))
		return;
	/*
	 * A seccomp filter has come since the open. Readers are counting on this one fence,
	 * but the look will tell them to make their own from now on.
	 */
	env->forces = false;
	fence_by_faults(env->engine);
}

int stmk_env_sleep(struct stmk_event *event, u32 seen, u64 deadline)
{
	/* A futex wait with no time limit would be restarted after a handler with SA_RESTART. */
	struct timespec until = stmk_timespec(deadline);
	long ret;

	__atomic_add_fetch(&event->sleepers.count, 1, __ATOMIC_SEQ_CST);
	ret = syscall(SYS_futex, &event->count, FUTEX_WAIT_BITSET_PRIVATE, seen,
		      &until, NULL, FUTEX_BITSET_MATCH_ANY);
	__atomic_sub_fetch(&event->sleepers.count, 1, __ATOMIC_RELAXED);
	return ret && (errno == ETIMEDOUT || errno == EINTR) ? -errno : 0;
}

void stmk_env_wake(struct stmk_event *event)
{
	smp_mb();	/* either we see the sleeper, or it sees the new count */
	if (READ_ONCE(event->sleepers.count))
		syscall(SYS_futex, &event->count, FUTEX_WAKE_PRIVATE, INT_MAX);
}

int stmk_local_open(struct stmk_open_args *args, bool plain, struct stmk_env **opened)
{
	struct stmk_env *env;
	int err = stmk_engine_check(args);

	if (err)
		return err;
	env = calloc(1, sizeof(*env));
	if (!env)
		return -ENOMEM;
	env->writable = !(args->flags & STMK_OPEN_RDONLY);
	env->forces = !membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
	stmk_pages_init(&env->pages, args->max_bytes, plain);
	env->engine = stmk_engine_create(env, args);
	err = IS_ERR(env->engine) ? PTR_ERR(env->engine) :
				    stmk_pages_set_heap(&env->pages, env->engine->store.heap.first);
	if (err) {
		stmk_local_close(env);
		return err;
	}
	stmk_engine_describe(env->engine, args);
	args->id = get_random_u64();
	*opened = env;
	return 0;
}

const void *stmk_local_store(const struct stmk_env *env)
{
	return env->pages.view;
}

const struct stmk_extent *stmk_local_extent(const struct stmk_env *env)
{
	return &env->pages.extent;
}

void stmk_local_close(struct stmk_env *env)
{
	if (!IS_ERR(env->engine))
		stmk_engine_destroy(env->engine);
	stmk_pages_destroy(&env->pages);
	free(env);
}

int stmk_local_slot_open(struct stmk_env *env, struct stmk_slot **slot, void **page)
{
	errno = ENOMEM;
	*slot = stmk_slot_open(env->engine, env->writable, getpid());
	/* The engine takes any failure to map the slot for a lack of memory. */
	if (PTR_ERR(*slot) == -ENOMEM && (errno == EACCES || errno == EPERM))
		return -errno;
	if (IS_ERR(*slot))
		return PTR_ERR(*slot);
	*page = (*slot)->page;
	return 0;
}

void stmk_local_slot_close(struct stmk_slot *slot)
{
	stmk_slot_close(slot);
}

STMK_HOT int stmk_local_ioctl(struct stmk_env *env, struct stmk_slot *slot, unsigned int cmd,
			      void *arg)
{
	int ret;

	if (stmk_local_entry_hook)
		stmk_local_entry_hook();
	if (!slot)
		return stmk_engine_ioctl(env->engine, env->writable, cmd, arg);
	do {
		ret = stmk_slot_ioctl(slot, cmd, arg);
	} while (unlikely(ret == -ERESTARTNOINTR));
	return ret;
}
