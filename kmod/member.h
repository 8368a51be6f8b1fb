/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The file that stands for an open region. */
#ifndef STMK_MEMBER_H
#define STMK_MEMBER_H

#include "module.h"

struct file *stmk_member_file(struct stmk_env *env, bool writable);

#endif
