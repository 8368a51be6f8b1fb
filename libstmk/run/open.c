// SPDX-License-Identifier: MIT
/* Opening and closing regions, and the calls on a region that need no transaction. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "backends/device.h"
#include "backends/local/backend.h"
#include "run/registry.h"
#include "util/cancel.h"
#include "util/checker.h"

#define KERNEL_FLAGS	(STMK_O_CREAT | STMK_O_EXCL | STMK_O_RDONLY | STMK_O_TEMPORARY)

/* These go to the kernel as they are. */
STMK_SAME(STMK_O_CREAT, STMK_OPEN_CREATE);
STMK_SAME(STMK_O_EXCL, STMK_OPEN_EXCL);
STMK_SAME(STMK_O_RDONLY, STMK_OPEN_RDONLY);
STMK_SAME(STMK_O_TEMPORARY, STMK_OPEN_TEMPORARY);
STMK_SAME(STMK_ORDER_HANDLE, STMK_REGION_HANDLE);
STMK_SAME(STMK_ORDER_NONE, STMK_REGION_UNORDERED);
STMK_SAME(sizeof(struct stmk_stats), sizeof(struct stmk_counts));

/* A program built for a later release may pass a longer structure, if the rest of it is zeros. */
static int take_options(const struct stmk_options *options, struct stmk_open_args *args)
{
	size_t i;

	if ((options->size && options->size < offsetof(struct stmk_options, max_held_bytes)) ||
	    options->reserved)
		return -EINVAL;
	if (options->size > 4096)
		return -E2BIG;
	for (i = sizeof(*options); i < options->size; i++)
		if (((const char *)options)[i])
			return -E2BIG;
	args->mode = options->mode;
	args->max_bytes = options->max_bytes;
	args->order = options->order;
	/* A size of 0 stands for the first release's structure, which had no such field. */
	if (options->size >= sizeof(*options))
		args->max_held_bytes = options->max_held_bytes;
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
	region->backend = flags & STMK_O_LOCAL ? &stmk_local_backend : &stmk_device_backend;
	region->writable = !(flags & STMK_O_RDONLY);
	region->checked = stmk_checker_is_present();
	stmk_checker_pause();
	err = region->backend->open(region, flags & STMK_O_PLAIN);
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

	/* A dead region is leaked, since another thread may have been changing it at the fork. */
	if (!region || region->dead)
		return;
	stmk_registry_remove_region(region);
	region->backend->close(region);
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
	int err;

	if (!region || !stats || args.size != size)
		return -EINVAL;
	err = stmk_region_call(region, NULL, STMK_IOC_STAT, &args);
	/* A module that does not report the size cannot change it either. */
	if (!err && size >= offsetof(struct stmk_stats, max_bytes) + sizeof(stats->max_bytes))
		stats->max_bytes = stats->max_bytes ?: region->info.max_bytes;
	return err;
}

int stmk_gc(struct stmk_region *region)
{
	return region ? stmk_region_call(region, NULL, STMK_IOC_COLLECT, NULL) : -EINVAL;
}

int stmk_resize(struct stmk_region *region, uint64_t max_bytes)
{
	struct stmk_resize_args args = { .max_bytes = max_bytes };
	int err = region ? stmk_region_call(region, NULL, STMK_IOC_RESIZE, &args) : -EINVAL;

	return err == -ENOTTY ? -EOPNOTSUPP : err;
}
