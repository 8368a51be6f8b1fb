/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Regions' names, which are scoped by IPC namespace, and who may use them. */
#ifndef STMK_NAMES_H
#define STMK_NAMES_H

#include "module.h"

char *stmk_get_name(u64 address, u32 len);
struct stmk_env *stmk_names_open(const char *name, const struct stmk_open_args *args,
				 bool *created);
int stmk_names_link(struct stmk_env *env, const char *name);
int stmk_names_unlink(const char *name);
u32 stmk_names_list(struct stmk_region_record *records, u32 room,
		    void (*describe)(struct stmk_env *env, struct stmk_region_record *record));
void stmk_names_undo(struct stmk_env *env);
void stmk_env_put(struct stmk_env *env);
void stmk_names_exit(void);

#endif
