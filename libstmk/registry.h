/* SPDX-License-Identifier: MIT */
/* This process's regions and handles, and what becomes of them at a fork or a thread's exit. */
#ifndef STMK_REGISTRY_H
#define STMK_REGISTRY_H

#include "barrier.h"
#include "region.h"

/**
 * struct stmk_thread - the library's state in one thread
 * @current: the transaction whose body is running, if any
 * @serial:  the region that stmk_run() last ran on
 * @handle:  this thread's handle there
 * @busy:    it is in the middle of something that a signal handler must neither enter nor leave
 * @number:  one more than its place in each region's table, or 0
 */
struct stmk_thread {
	struct stmk_tx *current;
	uint64_t serial;
	struct stmk_tx *handle;
	bool busy;
	size_t number;
};

extern __thread struct stmk_thread stmk_thread __attribute__((tls_model("initial-exec")));
/* Differs between a process and its child. */
extern unsigned long stmk_forks;

int stmk_registry_init(void);
void stmk_registry_add_region(struct stmk_region *region);
void stmk_registry_remove_region(struct stmk_region *region);
void stmk_registry_add_handle(struct stmk_tx *tx);
void stmk_registry_remove_handle(struct stmk_tx *tx);
int stmk_registry_find_handle(struct stmk_region *region);

/* Leaves this thread's handle for @region in stmk_thread.handle. */
static inline int stmk_thread_select(struct stmk_region *region)
{
	return likely(stmk_thread.serial == region->serial) ? 0 : stmk_registry_find_handle(region);
}

#endif
