/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The ioctls of <linux/stmk_admin.h> that are about regions' names. */
#ifndef STMK_ADMIN_H
#define STMK_ADMIN_H

#include "module.h"

long stmk_admin_regions(struct stmk_list_args __user *arg);
long stmk_admin_link(struct stmk_member *member, const struct stmk_link_args __user *arg);

#endif
