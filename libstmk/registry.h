/* SPDX-License-Identifier: MIT */
/* This process's regions and handles, and what becomes of them at a fork or a thread's exit. */
#ifndef STMK_REGISTRY_H
#define STMK_REGISTRY_H

#include "array.h"
#include "index.h"
#include "region.h"

/* The handle on which a thread's stmk_run() calls run, in the region that has @serial. */
struct stmk_kept {
	uint64_t serial;
	struct stmk_tx *tx;
};

/**
 * struct stmk_thread - the library's state in one thread
 * @stack:      the lowest address of the thread's own stack, as an estimate
 * @stack_size: its size, or 0 until that has been estimated
 * @serial:     the region of @handle; 0 while @others is set
 * @handle:     the one of @kept that stmk_run() last ran on, or NULL
 * @others:     this thread may have started a body that is still running on another handle
 * @busy:       it is in the middle of something that a signal handler must neither enter nor leave
 * @kept:       a handle for each region that it has run on
 * @index:      over @kept
 */
struct stmk_thread {
	uintptr_t stack;
	size_t stack_size;
	uint64_t serial;
	struct stmk_tx *handle;
	bool others;
	bool busy;
	STMK_DECLARE_ARRAY(struct stmk_kept, kept);
	struct stmk_index index;
};

extern __thread struct stmk_thread stmk_thread __attribute__((tls_model("initial-exec")));
/* Differs between a process and its child. */
extern unsigned long stmk_forks;

int stmk_registry_init(void);
void stmk_registry_add_region(struct stmk_region *region);
void stmk_registry_remove_region(struct stmk_region *region);
void stmk_registry_add_handle(struct stmk_tx *tx);
void stmk_registry_remove_handle(struct stmk_tx *tx);
/*
 * Calls @visit on each handle of the process until it returns true, and gives that handle.
 * This takes no lock, so signal handlers may use it. @visit must not block.
 */
struct stmk_tx *stmk_registry_walk(bool (*visit)(struct stmk_tx *tx, void *arg), void *arg);

/* Gives the handle that this thread keeps for @region. A suspended call may be using it. */
int stmk_thread_handle(struct stmk_region *region, struct stmk_tx **tx);
/* Gives another handle for stmk_run(), with a hold that the caller must release. */
int stmk_spare_handle(struct stmk_region *region, struct stmk_tx **tx);
/* Sets the stack's bounds in stmk_thread, if that has not been done. */
void stmk_thread_estimate_stack(void);

static inline bool stmk_thread_stack_has(uintptr_t address)
{
	return address - stmk_thread.stack < stmk_thread.stack_size;
}

/* Sends this thread's stmk_run() calls the slow way, which looks at every handle. */
static inline void stmk_thread_note_others(void)
{
	stmk_thread.others = true;
	stmk_thread.serial = 0;
}

#endif
