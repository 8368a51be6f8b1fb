/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What the engine needs from around it. The module provides this in the kernel
 * and the shim in userspace; <host.h> is the kernel interfaces on either side.
 */
#ifndef STMK_CORE_ENV_H
#define STMK_CORE_ENV_H

#include <host.h>
#include <linux/stmk_admin.h>
#include <linux/stmk_layout.h>

/* A constant, and the name by which tests make it small to reach what lies beyond it. */
#ifndef STMK_TUNABLE
#define STMK_TUNABLE(value, ...)	(value)
#endif

/* The environment's own state for one region. */
struct stmk_env;
struct stmk_slot;

/* Something that sleepers wait for a change in, with the region's lock dropped. */
struct stmk_event {
	wait_queue_head_t sleepers;
	u32 count;
};

/*
 * Backs a page of the store with zeros. Returns its address, or an ERR_PTR().
 * Members may not see it before stmk_env_show_pages(), which is worth doing for many.
 * If it @grows the users' data, it must leave a quota some room to shrink them in.
 */
void *stmk_env_add_page(struct stmk_env *env, unsigned long index, bool grows);
void stmk_env_show_pages(struct stmk_env *env, unsigned long index, unsigned long count);
/* Counts a page of bookkeeping against the same quota, for as long as the region lasts. */
int stmk_env_add_overhead(struct stmk_env *env, bool grows);
/* Gives pages back. From then on they read as zeros. */
void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count);
/* Has stmk_collect_idle() called before long, if there is a background to do that. */
void stmk_env_defer(struct stmk_env *env);
/* The process of a slot that is open, as the caller would number it; 0 if it cannot. */
u32 stmk_env_pid(const struct stmk_slot *slot);
/* Asks for the right to force one fence, at any later time. */
bool stmk_env_book_fence(struct stmk_env *env);
/* Whether it is any use to ask again. */
bool stmk_env_has_fences(void);
/* Uses that right. Returns once every CPU has been through a full barrier. */
void stmk_env_fence(struct stmk_env *env);
/*
 * Sleeps while @event's count is @seen, or less long. Returns 0, -ETIMEDOUT, or
 * -ERESTARTSYS for a signal.
 */
int stmk_env_sleep(struct stmk_event *event, u32 seen, u64 deadline);
void stmk_env_wake(struct stmk_event *event);

#endif
