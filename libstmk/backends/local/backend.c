// SPDX-License-Identifier: MIT
/* The local back end's table of operations. local.c does the work. */
#include <errno.h>

#include "backends/local/backend.h"
#include "util/checker.h"
#include "util/thread.h"

static int local_open(struct stmk_region *region, bool plain)
{
	int err = stmk_local_open(&region->info, plain, &region->env);

	if (err)
		return err;
	region->fd = -1;
	region->store = stmk_local_store(region->env);
	return 0;
}

static void local_close(struct stmk_region *region)
{
	stmk_checker_pause();
	stmk_local_close(region->env);
	stmk_checker_resume();
}

static int local_measure(struct stmk_region *region, struct stmk_window *window)
{
	const struct stmk_extent *extent = stmk_local_extent(region->env);
	const struct stmk_header *header = region->store;

	window->table = (const void *)header + header->table;
	window->heap = (const void *)header + header->heap;
	/* Both pair with the release that follows the growth. */
	window->table_bytes = smp_load_acquire(&extent->table) - header->table;
	window->heap_bytes = smp_load_acquire(&extent->heap);	/* see above */
	window->heap_bytes = caa_min(window->heap_bytes,
				     (uint64_t)(region->info.store_bytes - header->heap));
	return 0;
}

static STMK_HOT int local_call(struct stmk_region *region, const struct stmk_mapped_slot *slot,
			       unsigned int cmd, void *arg)
{
	bool was_busy;
	int ret;

	if (region->dead)
		return -EBADF;
	/* A signal handler must not jump out of the engine, which may be holding its lock. */
	was_busy = stmk_thread_begin_busy();
	ret = stmk_local_ioctl(region->env, slot ? slot->local : NULL, cmd, arg);
	stmk_thread_end_busy(was_busy);
	return ret;
}

static int local_open_slot(struct stmk_region *region, struct stmk_mapped_slot *slot)
{
	void *page;
	int err;

	if (region->dead)
		return -EBADF;
	stmk_checker_pause();
	err = stmk_local_slot_open(region->env, &slot->local, &page);
	stmk_checker_resume();
	slot->page = err ? NULL : page;
	return err;
}

static void local_close_slot(struct stmk_region *region, struct stmk_mapped_slot *slot)
{
	stmk_local_slot_close(slot->local);
}

const struct stmk_backend stmk_local_backend = {
	.open		= local_open,
	.close		= local_close,
	.measure	= local_measure,
	.call		= local_call,
	.open_slot	= local_open_slot,
	.close_slot	= local_close_slot,
	.in_process	= true,
};
