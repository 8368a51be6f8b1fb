// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/module.h>

#include "admin.h"
#include "inode.h"
#include "map_slot.h"
#include "map_store.h"
#include "member.h"
#include "names.h"

static STMK_HOT long member_ioctl(struct file *file, unsigned int cmd, unsigned long address)
{
	struct stmk_member *member = file->private_data;
	void __user *arg = (void __user *)address;

	if (stmk_is_slot_ioctl(cmd))
		return stmk_map_slot_ioctl(member, cmd, arg);
	if (cmd == STMK_IOC_SLOT)
		return stmk_map_slot_number(file, arg);
	if (cmd == STMK_IOC_LINK)
		return stmk_admin_link(member, arg);
	/* The region's size decides what it may cost its owner. */
	if (cmd == STMK_IOC_RESIZE && member->writable &&
	    !inode_owner_or_capable(STMK_NO_IDMAP, member->env->inode))
		return -EPERM;
	return stmk_engine_ioctl(member->env->engine, member->writable, cmd, arg);
}

static int member_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct stmk_member *member = file->private_data;

	if (!(vma->vm_flags & VM_SHARED))
		return -EINVAL;
	if (vma->vm_pgoff == STMK_OFFSET_SLOT >> PAGE_SHIFT)
		return stmk_map_slot(member, vma);
	return stmk_map_store(member->env, vma);
}

/* Mappings and ioctls hold the file, so its slots are all closed by now. */
static int member_release(struct inode *inode, struct file *file)
{
	struct stmk_member *member = file->private_data;

	xa_destroy(&member->slots);
	stmk_env_put(member->env);
	kfree(member);
	return 0;
}

static const struct file_operations member_fops = {
	.owner		= THIS_MODULE,
	.unlocked_ioctl	= member_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
	.mmap		= member_mmap,
	.release	= member_release,
};

struct file *stmk_member_file(struct stmk_env *env, bool writable)
{
	struct stmk_member *member = kzalloc(sizeof(*member), GFP_KERNEL_ACCOUNT);
	struct file *file;

	if (!member)
		return ERR_PTR(-ENOMEM);
	member->env = env;
	member->writable = writable;
	xa_init_flags(&member->slots, XA_FLAGS_ACCOUNT);

	file = stmk_inode_open(env->inode, &member_fops);
	if (IS_ERR(file)) {
		kfree(member);
		return file;
	}
	/* The file's release drops these two. */
	__module_get(THIS_MODULE);
	kref_get(&env->ref);
	file->private_data = member;
	return file;
}
