/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What the engine needs from its host, which is the module in the kernel and the
 * library in userspace. These are the only calls that the engine makes upward.
 * <host.h> gives the kernel's own interfaces, or stand-ins for them.
 */
#ifndef STMK_ENGINE_ENV_H
#define STMK_ENGINE_ENV_H

#include <host.h>
#include <linux/stmk_admin.h>
#include <linux/stmk_layout.h>

/* A constant with a name. Tests define this macro to shrink a limit, so that they can reach it. */
#ifndef STMK_TUNABLE
#define STMK_TUNABLE(value, ...)	(value)
#endif

/* The host's own state for one region. */
struct stmk_env;
struct stmk_slot;

/* A counter that tasks sleep on until it changes. */
struct stmk_event {
	wait_queue_head_t sleepers;
	u32 count;
};

/*
 * Backs a page of the store with zeros. Returns its address, or an ERR_PTR().
 * Members may not see the page before stmk_env_show_pages(), which takes many at once.
 * A page that @grows the users' data must leave the last part of any quota free,
 * because even a commit that frees objects needs some memory.
 */
void *stmk_env_add_page(struct stmk_env *env, unsigned long index, bool grows);
void stmk_env_show_pages(struct stmk_env *env, unsigned long index, unsigned long count);
/* Counts a page of bookkeeping against the same quota, for as long as the region lasts. */
int stmk_env_add_overhead(struct stmk_env *env, bool grows);
/* Gives pages back. From then on they read as zeros. */
void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count);
/* Has stmk_engine_idle() called before long, if there is a background to do that. */
void stmk_env_defer(struct stmk_env *env);
/* The process of a slot that is open, as the caller would number it; 0 if it cannot. */
u32 stmk_env_pid(const struct stmk_slot *slot);
/* Asks for the right to force one fence, at any later time. */
bool stmk_env_book_fence(struct stmk_env *env);
/* Whether stmk_env_book_fence() may ever succeed again. */
bool stmk_env_has_fences(void);
/* Uses a booked fence. Returns once every CPU has been through a full barrier. */
void stmk_env_fence(struct stmk_env *env);
/*
 * Sleeps while @event's count is @seen; it may wake early. Returns 0, -ETIMEDOUT, or
 * -ERESTARTSYS for a signal.
 */
int stmk_env_sleep(struct stmk_event *event, u32 seen, u64 deadline);
void stmk_env_wake(struct stmk_event *event);

#endif
