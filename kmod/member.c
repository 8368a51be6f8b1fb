// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The file that stands for an open region. Each region has an inode of its own,
 * so that its mappings can be found and its permissions checked as a file's are.
 */
#include <linux/file.h>
#include <linux/fs_context.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/pseudo_fs.h>

#include "module.h"

#define STMK_FS_MAGIC	0x73746d6b

static struct vfsmount *stmk_mount;
static int mount_pins;

static int init_fs_context(struct fs_context *fc)
{
	/* Recent kernels expect this of anonymous inodes, and check it at each mmap(). */
	fc->s_iflags |= SB_I_NOEXEC;
	return init_pseudo(fc, STMK_FS_MAGIC) ? 0 : -ENOMEM;
}

/*
 * Each region pins the mount, and the mount holds the module. A descriptor opened
 * with O_PATH through /proc holds the mount alone, and may outlive every region.
 */
static struct file_system_type stmk_fs = {
	.owner		 = THIS_MODULE,
	.name		 = "stmk",
	.init_fs_context = init_fs_context,
	.kill_sb	 = kill_anon_super,
};

/* Owned by the caller. */
struct inode *stmk_inode_new(umode_t mode)
{
	int err = simple_pin_fs(&stmk_fs, &stmk_mount, &mount_pins);
	struct inode *inode;

	if (err)
		return ERR_PTR(err);
	inode = alloc_anon_inode(stmk_mount->mnt_sb);
	if (IS_ERR(inode))
		simple_release_fs(&stmk_mount, &mount_pins);
	else
		inode->i_mode = (inode->i_mode & S_IFMT) | mode;
	return inode;
}

void stmk_inode_put(struct inode *inode)
{
	iput(inode);
	simple_release_fs(&stmk_mount, &mount_pins);
}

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

	/* Writable even for a member that is not, which has a slot to write all the same. */
	ihold(env->inode);
	file = alloc_file_pseudo(env->inode, stmk_mount, &STMK_DEVICE[1], O_RDWR, &member_fops);
	if (IS_ERR(file)) {
		iput(env->inode);
		kfree(member);
		return file;
	}
	/* The file's release drops these two. */
	__module_get(THIS_MODULE);
	kref_get(&env->ref);
	file->private_data = member;
	return file;
}
