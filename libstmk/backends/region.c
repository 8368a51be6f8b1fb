// SPDX-License-Identifier: MIT
/* Calls to a region's engine, through its back end. */
#include "backends/region.h"
#include "util/checker.h"

static __attribute__((noinline, cold)) int call_checked(struct stmk_region *region,
							const struct stmk_mapped_slot *slot,
							unsigned int cmd, void *arg)
{
	int err;

	stmk_checker_before_call(region->info.id, cmd, arg);
	if (region->backend->in_process)
		stmk_checker_pause();
	err = region->backend->call(region, slot, cmd, arg);
	if (region->backend->in_process)
		stmk_checker_resume();
	if (!err)
		stmk_checker_after_call(region->info.id, cmd, arg);
	return err;
}

STMK_HOT int stmk_region_call(struct stmk_region *region, const struct stmk_mapped_slot *slot,
			      unsigned int cmd, void *arg)
{
	return unlikely(region->checked) ? call_checked(region, slot, cmd, arg) :
					   region->backend->call(region, slot, cmd, arg);
}

int stmk_region_open_slot(struct stmk_region *region, struct stmk_mapped_slot *slot)
{
	return region->backend->open_slot(region, slot);
}

void stmk_region_close_slot(struct stmk_region *region, struct stmk_mapped_slot *slot)
{
	stmk_checker_pause();
	region->backend->close_slot(region, slot);
	stmk_checker_resume();
	*slot = (struct stmk_mapped_slot){};
}
