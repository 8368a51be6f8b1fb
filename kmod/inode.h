/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Each region has an inode of its own, so that its mappings can be found, and its
 * permissions checked, as a file's are.
 */
#ifndef STMK_INODE_H
#define STMK_INODE_H

#include <linux/fs.h>

struct inode *stmk_inode_new(umode_t mode);
void stmk_inode_put(struct inode *inode);
struct file *stmk_inode_open(struct inode *inode, const struct file_operations *fops);

#endif
