// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/cred.h>

#include "admin.h"
#include "names.h"

/* Runs under the lock of the names. It takes no region's lock, so a listing waits for nobody. */
static void describe(struct stmk_env *env, struct stmk_region_record *record)
{
	const struct stmk_store *store = &env->engine->store;

	record->id = env->id;
	/* A resize that is under way may or may not show. */
	record->max_bytes = stmk_store_max_bytes(store);
	/* It may be off by the pages that are changing hands. */
	record->bytes_resident = (u64)data_race(store->nr_used + store->nr_idle) << PAGE_SHIFT;
	record->uid = from_kuid_munged(current_user_ns(), env->inode->i_uid);
	record->gid = from_kgid_munged(current_user_ns(), env->inode->i_gid);
	record->mode = env->inode->i_mode & 0777;
	record->order = env->engine->order.kind;
	record->flags = env->temporary ? STMK_OPEN_TEMPORARY : 0;
	record->members = kref_read(&env->ref) - !env->temporary;
	memcpy(record->name, env->name, sizeof(record->name));
}

long stmk_admin_regions(struct stmk_list_args __user *arg)
{
	struct stmk_region_record *records;
	struct stmk_list_args args;
	u32 room, count;
	int err = 0;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	if (args.reserved)
		return -EINVAL;
	/* The caller's count alone must not decide how much is allocated. */
	for (room = 0;; room = count) {
		records = kvcalloc(room, sizeof(*records), STMK_GFP);
		if (!records)
			return -ENOMEM;
		count = stmk_names_list(records, room, describe);
		if (min(count, args.count) <= room)
			break;
		kvfree(records);
	}
	if (copy_to_user(u64_to_user_ptr(args.records), records,
			 min(count, args.count) * sizeof(*records)) ||
	    put_user(count, &arg->count))
		err = -EFAULT;
	kvfree(records);
	return err;
}

long stmk_admin_link(struct stmk_member *member, const struct stmk_link_args __user *arg)
{
	struct stmk_link_args args;
	char *name;
	int err;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	if (args.reserved)
		return -EINVAL;
	if (!member->writable)
		return -EROFS;
	name = stmk_get_name(args.name, args.name_len);
	if (IS_ERR(name))
		return PTR_ERR(name);
	err = stmk_names_link(member->env, name);
	kfree(name);
	return err;
}
