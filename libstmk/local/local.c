// SPDX-License-Identifier: MIT
/* The engine's environment for STMK_O_LOCAL: what kmod/ is to it in the kernel. */
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../../kmod/engine/engine.h"
#include "local.h"

/* The engine writes the store through one mapping, and the caller reads it through another. */
struct stmk_env {
	struct stmk_engine *engine;
	void *store;
	void *view;
	size_t bytes;
	bool writable;
};

void (*stmk_local_entry_hook)(void);
void (*stmk_local_lock_hook)(bool held);

void *stmk_env_add_page(struct stmk_env *env, unsigned long index, bool grows)
{
	if (stmk_shim_should_fail(PAGE_SIZE))
		return ERR_PTR(-ENOMEM);
	return env->store + (index << PAGE_SHIFT);
}

void stmk_env_show_pages(struct stmk_env *env, unsigned long index, unsigned long count)
{
}

int stmk_env_add_overhead(struct stmk_env *env, bool grows)
{
	return stmk_shim_should_fail(PAGE_SIZE) ? -ENOMEM : 0;
}

/* This zeroes the parts of larger pages too. */
void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count)
{
	void *start = env->store + (index << PAGE_SHIFT);

	if (getpagesize() != PAGE_SIZE || madvise(start, count << PAGE_SHIFT, MADV_REMOVE))
		memset(start, 0, count << PAGE_SHIFT);
}

/* A library should start no thread, so only commits and stmk_gc() collect. */
void stmk_env_defer(struct stmk_env *env)
{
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
	return true;
}

bool stmk_env_has_fences(void)
{
	return true;
}

void stmk_env_fence(struct stmk_env *env)
{
	/* It worked at open, and without it readers could be given freed memory. */
	if (membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED))
		abort();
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

static int map_store(struct stmk_env *env, u64 bytes)
{
	env->bytes = bytes;
	if (env->bytes != bytes)
		return -ENOMEM;
	env->store = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
			  MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (env->store == MAP_FAILED)
		return -ENOMEM;
	env->view = mremap(env->store, 0, bytes, MREMAP_MAYMOVE);
	/* Valgrind refuses a second mapping; all that is lost is the protection. */
	if (env->view == MAP_FAILED)
		env->view = env->store;
	else
		mprotect(env->view, bytes, PROT_READ);
	return 0;
}

static void unmap_store(struct stmk_env *env)
{
	if (env->view != env->store)
		munmap(env->view, env->bytes);
	munmap(env->store, env->bytes);
}

int stmk_local_open(struct stmk_open_args *args, struct stmk_env **opened, const void **store)
{
	struct stmk_env *env;
	int err = stmk_engine_check(args);

	if (err)
		return err;
	if (membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED))
		return -EOPNOTSUPP;
	env = calloc(1, sizeof(*env));
	err = env ? map_store(env, stmk_store_bytes(args->max_bytes)) : -ENOMEM;
	if (err) {
		free(env);
		return err;
	}
	env->engine = stmk_engine_create(env, args->max_bytes, args->order);
	if (IS_ERR(env->engine)) {
		err = PTR_ERR(env->engine);
		unmap_store(env);
		free(env);
		return err;
	}
	env->writable = !(args->flags & STMK_OPEN_RDONLY);
	stmk_engine_describe(env->engine, args);
	args->id = get_random_u64();
	*opened = env;
	*store = env->view;
	return 0;
}

void stmk_local_close(struct stmk_env *env)
{
	stmk_engine_destroy(env->engine);
	unmap_store(env);
	free(env);
}

int stmk_local_slot_open(struct stmk_env *env, struct stmk_slot **slot, void **page)
{
	*slot = stmk_slot_open(env->engine, env->writable, getpid());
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
