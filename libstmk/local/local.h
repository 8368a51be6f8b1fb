/* SPDX-License-Identifier: MIT */
/* The engine inside this process, behind calls that mirror the module's system calls. */
#ifndef STMK_LOCAL_H
#define STMK_LOCAL_H

#include <stdbool.h>
#include <linux/stmk_layout.h>

struct stmk_env;
struct stmk_slot;

int stmk_local_open(struct stmk_open_args *args, struct stmk_env **env, const void **store);
void stmk_local_close(struct stmk_env *env);
int stmk_local_slot_open(struct stmk_env *env, struct stmk_slot **slot, void **page);
void stmk_local_slot_close(struct stmk_slot *slot);
/* @slot is NULL for a call on the region. */
int stmk_local_ioctl(struct stmk_env *env, struct stmk_slot *slot, unsigned int cmd, void *arg);

/* Called at each entry into the engine, unless NULL. A benchmark models the system call with it. */
extern void (*stmk_local_entry_hook)(void);
/* Called just after a region's lock is taken and just before it is dropped, unless NULL. */
extern void (*stmk_local_lock_hook)(bool held);

#endif
