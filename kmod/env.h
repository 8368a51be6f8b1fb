/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* A region's life, and the kernel's services to the engine: background work, fences, sleep. */
#ifndef STMK_ENV_H
#define STMK_ENV_H

#include "module.h"

extern struct workqueue_struct *stmk_background;

int stmk_env_init(void);
void stmk_env_exit(void);
struct stmk_env *stmk_env_create(const char *name, const struct stmk_open_args *args);
void stmk_env_destroy(struct stmk_env *env);

#endif
