// SPDX-License-Identifier: MIT
/* The back end that reaches the module, through /dev/stm. */
#include <sys/ioctl.h>

#include "backends/device.h"
#include "backends/window.h"
#include "util/checker.h"
#include "util/fd.h"
#include "util/mapping.h"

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

static int device_open(struct stmk_region *region, bool plain)
{
	int fd = stmk_device_call(STMK_IOC_OPEN, &region->info);

	/* The device's descriptor has just been closed, so moving this one cannot hit EMFILE. */
	region->fd = fd < 0 ? fd : stmk_fd_keep(fd);
	if (region->fd < 0)
		return region->fd;
	if (!plain && region->info.layout == STMK_LAYOUT)
		stmk_window_open(region);
	return 0;
}

static void device_close(struct stmk_region *region)
{
	stmk_window_close(region);
	close(region->fd);
}

static STMK_HOT int device_call(struct stmk_region *region,
				const struct stmk_mapped_slot *slot __attribute__((unused)),
				unsigned int cmd, void *arg)
{
	return ioctl(region->fd, cmd, arg) ? -errno : 0;
}

static int device_open_slot(struct stmk_region *region, struct stmk_mapped_slot *slot)
{
	struct stmk_slot_args args = {};
	void *page = mmap(NULL, region->info.slot_bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
			  region->fd, STMK_OFFSET_SLOT);
	int err;

	if (page == MAP_FAILED)
		return stmk_mapping_error();
	slot->page = page;
	args.address = (uintptr_t)page;
	err = stmk_region_call(region, NULL, STMK_IOC_SLOT, &args);
	if (err)
		stmk_region_close_slot(region, slot);
	slot->id = args.slot;
	return err;
}

static void device_close_slot(struct stmk_region *region, struct stmk_mapped_slot *slot)
{
	munmap(slot->page, region->info.slot_bytes);
}

const struct stmk_backend stmk_device_backend = {
	.open		= device_open,
	.close		= device_close,
	.measure	= stmk_window_measure,
	.call		= device_call,
	.open_slot	= device_open_slot,
	.close_slot	= device_close_slot,
};
