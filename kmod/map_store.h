/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The store's pages, and its read-only mapping. */
#ifndef STMK_MAP_STORE_H
#define STMK_MAP_STORE_H

#include "module.h"

int stmk_map_store_init(void);
void stmk_map_store_exit(void);
int stmk_map_store(struct stmk_env *env, struct vm_area_struct *vma);
void stmk_free_pages(struct stmk_env *env);

#endif
