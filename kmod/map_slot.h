/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The mappings of slots, and the ioctls that name a slot. */
#ifndef STMK_MAP_SLOT_H
#define STMK_MAP_SLOT_H

#include "module.h"

int stmk_map_slot(struct stmk_member *member, struct vm_area_struct *vma);
long stmk_map_slot_number(struct file *file, struct stmk_slot_args __user *arg);
long stmk_map_slot_ioctl(struct stmk_member *member, unsigned int cmd, void __user *arg);

#endif
