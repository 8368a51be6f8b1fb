// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cancel.h"
#include "checker.h"
#include "fd.h"
#include "mapping.h"
#include "registry.h"

#define KERNEL_FLAGS	(STMK_O_CREAT | STMK_O_EXCL | STMK_O_RDONLY | STMK_O_TEMPORARY)

/* These go to the kernel as they are. */
STMK_SAME(STMK_O_CREAT, STMK_OPEN_CREATE);
STMK_SAME(STMK_O_EXCL, STMK_OPEN_EXCL);
STMK_SAME(STMK_O_RDONLY, STMK_OPEN_RDONLY);
STMK_SAME(STMK_O_TEMPORARY, STMK_OPEN_TEMPORARY);
STMK_SAME(STMK_ORDER_HANDLE, STMK_REGION_HANDLE);
STMK_SAME(STMK_ORDER_NONE, STMK_REGION_UNORDERED);
STMK_SAME(sizeof(struct stmk_stats), sizeof(struct stmk_counts));

int stmk_device_call(unsigned int cmd, void *arg)
{
	int fd = stmk_fd_keep(open(STMK_DEVICE, O_RDWR | O_CLOEXEC)), ret;

	/* From the ioctl, -ENOENT means that there is no such region. */
	if (fd < 0)
		return fd == -ENOENT || fd == -ENXIO ? -ENODEV : fd;
	stmk_checker_define(arg, _IOC_SIZE(cmd));
	ret = ioctl(fd, cmd, arg);
	if (ret < 0)
		ret = -errno;
	close(fd);
	return ret;
}

static __always_inline int call(struct stmk_region *region, const struct stmk_port *port,
				unsigned int cmd, void *arg)
{
	int ret;

	if (region->fd >= 0)
		return ioctl(region->fd, cmd, arg) ? -errno : 0;
	if (region->dead)
		return -EBADF;
	WRITE_ONCE(stmk_thread.busy, true);
	ret = stmk_local_ioctl(region->env, port ? port->local : NULL, cmd, arg);
	WRITE_ONCE(stmk_thread.busy, false);
	return ret;
}

static __attribute__((noinline, cold)) int call_checked(struct stmk_region *region,
							const struct stmk_port *port,
							unsigned int cmd, void *arg)
{
	int err;

	stmk_checker_before_call(region->info.id, cmd, arg);
	if (region->env)
		stmk_checker_pause();
	err = call(region, port, cmd, arg);
	if (region->env)
		stmk_checker_resume();
	if (!err)
		stmk_checker_after_call(region->info.id, cmd, arg);
	return err;
}

STMK_HOT int stmk_region_call(struct stmk_region *region, const struct stmk_port *port,
			      unsigned int cmd, void *arg)
{
	return unlikely(region->checked) ? call_checked(region, port, cmd, arg) :
					   call(region, port, cmd, arg);
}

int stmk_port_open(struct stmk_region *region, struct stmk_port *port)
{
	struct stmk_slot_args args = {};
	void *page;
	int err;

	if (region->dead)
		return -EBADF;
	if (region->env) {
		stmk_checker_pause();
		err = stmk_local_slot_open(region->env, &port->local, &page);
		stmk_checker_resume();
		port->page = err ? NULL : page;
		return err;
	}
	page = mmap(NULL, region->info.slot_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, region->fd,
		    STMK_OFFSET_SLOT);
	if (page == MAP_FAILED)
		return stmk_mapping_error();
	port->page = page;
	args.address = (uintptr_t)page;
	err = stmk_region_call(region, NULL, STMK_IOC_SLOT, &args);
	if (err)
		stmk_port_close(region, port);
	port->id = args.slot;
	return err;
}

void stmk_port_close(struct stmk_region *region, struct stmk_port *port)
{
	stmk_checker_pause();
	if (port->local)
		stmk_local_slot_close(port->local);
	else
		munmap(port->page, region->info.slot_bytes);
	stmk_checker_resume();
	*port = (struct stmk_port){};
}

/* A caller from a later release may pass more, as long as it asks nothing by it. */
static int take_options(const struct stmk_options *options, struct stmk_open_args *args)
{
	size_t i;

	if (options->size && options->size < sizeof(*options))
		return -EINVAL;
	if (options->size > 4096)
		return -E2BIG;
	for (i = sizeof(*options); i < options->size; i++)
		if (((const char *)options)[i])
			return -E2BIG;
	args->mode = options->mode;
	args->max_bytes = options->max_bytes;
	args->order = options->order;
	args->reserved = options->reserved;
	return 0;
}

static int open_shared(struct stmk_region *region, bool plain)
{
	/* The module lets every address of the store be read. */
	static const struct stmk_extent whole = { UINT64_MAX, UINT64_MAX };
	int fd = stmk_device_call(STMK_IOC_OPEN, &region->info);
	void *store;

	/* The device's descriptor has just been closed, so there is a number to move to. */
	region->fd = fd < 0 ? fd : stmk_fd_keep(fd);
	if (region->fd < 0)
		return region->fd;
	if (plain || region->info.layout != STMK_LAYOUT || region->info.store_bytes > SIZE_MAX)
		return 0;
	store = mmap(NULL, region->info.store_bytes, PROT_READ, MAP_SHARED, region->fd,
		     STMK_OFFSET_STORE);
	/* Whatever stood in its way, the plain ioctls still work. */
	region->store = store == MAP_FAILED ? NULL : store;
	region->extent = &whole;
	return 0;
}

static int open_local(struct stmk_region *region, bool plain)
{
	int err = stmk_local_open(&region->info, plain, &region->env);

	if (err)
		return err;
	region->fd = -1;
	region->store = stmk_local_store(region->env);
	region->extent = stmk_local_extent(region->env);
	return 0;
}

int stmk_open(const char *name, unsigned int flags, const struct stmk_options *options,
	      struct stmk_region **opened)
{
	STMK_NO_CANCEL();
	struct stmk_open_args args = {
		.name = (uintptr_t)name,
		.name_len = name ? strnlen(name, STMK_NAME_MAX + 1) : 0,
		.flags = flags & KERNEL_FLAGS,
	};
	struct stmk_region *region;
	int err;

	if (!opened || flags & ~(KERNEL_FLAGS | STMK_O_LOCAL | STMK_O_PLAIN) ||
	    (name && flags & STMK_O_LOCAL))
		return -EINVAL;
	err = options ? take_options(options, &args) : 0;
	err = err ?: stmk_registry_init();
	if (err)
		return err;
	region = calloc(1, sizeof(*region));
	if (!region)
		return -ENOMEM;
	region->info = args;
	region->writable = !(flags & STMK_O_RDONLY);
	region->checked = stmk_checker_is_present();
	stmk_checker_pause();
	err = (flags & STMK_O_LOCAL ? open_local : open_shared)(region, flags & STMK_O_PLAIN);
	stmk_checker_resume();
	if (err) {
		free(region);
		return err;
	}
	stmk_registry_add_region(region);
	*opened = region;
	stmk_checker_define(opened, sizeof(*opened));
	return 0;
}

void stmk_close(struct stmk_region *region)
{
	STMK_NO_CANCEL();

	/* Another thread may have been inside a dead one's engine at the fork. */
	if (!region || region->dead)
		return;
	stmk_registry_remove_region(region);
	if (region->env) {
		stmk_checker_pause();
		stmk_local_close(region->env);
		stmk_checker_resume();
	} else {
		if (region->store)
			munmap((void *)region->store, region->info.store_bytes);
		close(region->fd);
	}
	free(region);
}

int stmk_unlink(const char *name)
{
	STMK_NO_CANCEL();
	struct stmk_unlink_args args = { .name = (uintptr_t)name };

	if (!name)
		return -EINVAL;
	args.name_len = strnlen(name, STMK_NAME_MAX + 1);
	return stmk_device_call(STMK_IOC_UNLINK, &args);
}

int stmk_stat(struct stmk_region *region, struct stmk_stats *stats, size_t size)
{
	struct stmk_stat_args args = { .counts = (uintptr_t)stats, .size = size };

	if (!region || !stats || args.size != size)
		return -EINVAL;
	return stmk_region_call(region, NULL, STMK_IOC_STAT, &args);
}

int stmk_gc(struct stmk_region *region)
{
	return region ? stmk_region_call(region, NULL, STMK_IOC_COLLECT, NULL) : -EINVAL;
}
