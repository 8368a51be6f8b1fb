/* SPDX-License-Identifier: MIT */
/* The engine inside this process, behind calls that mirror the module's system calls. */
#ifndef STMK_LOCAL_H
#define STMK_LOCAL_H

#include <stdbool.h>
#include <stdint.h>
#include <linux/stmk_layout.h>

struct stmk_env;
struct stmk_slot;

/**
 * struct stmk_extent - how many bytes of a mapped store can be read; they only grow
 * @table: from the start of the store, for the header and the table
 * @heap:  from the start of the heap
 */
struct stmk_extent {
	uint64_t table;
	uint64_t heap;
};

int stmk_local_open(struct stmk_open_args *args, bool plain, struct stmk_env **env);
/* NULL if it was opened as @plain, or could not be mapped. */
const void *stmk_local_store(const struct stmk_env *env);
const struct stmk_extent *stmk_local_extent(const struct stmk_env *env);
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
