/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The store's read-only mapping. */
#ifndef STMK_MAP_STORE_H
#define STMK_MAP_STORE_H

#include "module.h"

int stmk_map_store(struct stmk_env *env, struct vm_area_struct *vma);

#endif
