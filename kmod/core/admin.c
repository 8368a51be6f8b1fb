// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The ioctls of <linux/stmk_admin.h> that the engine answers. Each takes the lock briefly. */
#include "engine.h"

static_assert(sizeof(struct stmk_region_record) == 304);
static_assert(sizeof(struct stmk_who_record) == 56);
static_assert(sizeof(struct stmk_conflict_record) == 520);
static_assert(sizeof(struct stmk_scan_args) == 24);

/* What one call of a scan moves, and how many of the table's pages it may add. */
#define SCAN_BYTES	4096
#define RAISE_BATCH	64

/* Gives the caller as many of the @count records as fit, and frees them. */
static int put_list(struct stmk_list_args *args, void *records, u32 count, size_t size)
{
	size_t bytes = min(args->count, count) * size;
	int err = 0;

	if (IS_ERR(records))
		return PTR_ERR(records);
	if (bytes && copy_to_user(u64_to_user_ptr(args->records), records, bytes))
		err = -EFAULT;
	args->count = count;
	kvfree(records);
	return err;
}

int stmk_admin_list(struct stmk_region *region, unsigned int cmd, struct stmk_list_args *args)
{
	struct stmk_who_record *who;
	u32 count = 0;

	if (args->reserved)
		return -EINVAL;
	if (cmd == STMK_IOC_CONFLICTS)
		return put_list(args, stmk_conflicts_report(region), STMK_NR_CAUSES,
				sizeof(struct stmk_conflict_record));
	who = stmk_who_report(region, &count);
	return put_list(args, who, count, sizeof(*who));
}

static int fetch(struct stmk_region *region, unsigned int cmd, struct stmk_scan_args *args,
		 void *buffer)
{
	size_t size = cmd == STMK_IOC_REFS ? sizeof(u64) : sizeof(u32);
	u32 room = min_t(u32, args->count, SCAN_BYTES / size);

	mutex_lock(&region->lock);
	if (cmd == STMK_IOC_REFS)
		args->count = stmk_table_refs(&region->table, &args->next, buffer, room);
	else
		args->count = stmk_table_generations(&region->table, &args->next, buffer, room);
	mutex_unlock(&region->lock);
	return copy_to_user(u64_to_user_ptr(args->records), buffer, args->count * size) ?
	       -EFAULT : 0;
}

static int store(struct stmk_region *region, struct stmk_scan_args *args, u32 *generations)
{
	int err = 0;
	u32 i;

	args->count = min_t(u32, args->count, RAISE_BATCH);
	if (copy_from_user(generations, u64_to_user_ptr(args->records), args->count * sizeof(u32)))
		return -EFAULT;
	mutex_lock(&region->lock);
	for (i = 0; i < args->count && !err; i++)
		err = stmk_table_raise(&region->table, args->next++, generations[i]);
	stmk_collect_defer(region);
	mutex_unlock(&region->lock);
	return err;
}

int stmk_admin_scan(struct stmk_region *region, unsigned int cmd, struct stmk_scan_args *args)
{
	void *buffer;
	int err;

	if (args->reserved || !args->count)
		return -EINVAL;
	buffer = kmalloc(SCAN_BYTES, STMK_GFP);
	if (!buffer)
		return -ENOMEM;
	err = cmd == STMK_IOC_RAISE ? store(region, args, buffer) :
				      fetch(region, cmd, args, buffer);
	kfree(buffer);
	return err;
}
