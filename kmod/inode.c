// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/file.h>
#include <linux/fs_context.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/pseudo_fs.h>
#include <linux/stmk.h>

#include "inode.h"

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

/* Gives an inode whose owner is the calling user. */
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

/* The file is writable even for a member that is not, since that has a slot to write. */
struct file *stmk_inode_open(struct inode *inode, const struct file_operations *fops)
{
	struct file *file;

	ihold(inode);
	file = alloc_file_pseudo(inode, stmk_mount, &STMK_DEVICE[1], O_RDWR, fops);
	if (IS_ERR(file))
		iput(inode);
	return file;
}
