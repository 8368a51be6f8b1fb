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

/* The largest max_bytes that the host has addresses for. It is the same for a region's life. */
u64 stmk_env_range(struct stmk_env *env);

/* The page grows the users' data, so it must leave some of any quota for freeing objects. */
#define STMK_PAGE_GROWS		BIT(0)
/* The caller cannot drop the lock to try again, so the host should go to some length. */
#define STMK_PAGE_URGENT	BIT(1)
/* The page is one of too many to clear under the lock, so only the stock will do. */
#define STMK_PAGE_STOCKED	BIT(2)

/*
 * Backs a page of the store with zeros. Returns its address or an ERR_PTR(), which is
 * -EAGAIN if the host would have to sleep. The caller may then try stmk_env_stock().
 */
void *stmk_env_add_page(struct stmk_env *env, unsigned long index, unsigned int flags);
/* Gives pages back. */
void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count);
/* Whether a member may still see what was there before any of these pages was added. */
bool stmk_env_hides(struct stmk_env *env, unsigned long index, unsigned long count);
/* Counts pages of bookkeeping against the same quota, for as long as the region lasts. */
int stmk_env_add_overhead(struct stmk_env *env, unsigned long count, bool grows);

/* These three sleep, and so are called without the lock. */
/* Gets @count pages ready to add, and pays for any that STMK_PAGE_URGENT took on credit. */
int stmk_env_stock(struct stmk_env *env, unsigned long count);
/* Returns once none of the pages that were added before the call is hidden. */
void stmk_env_show_pages(struct stmk_env *env);
/* Returns once the stock, and the pages that were removed before the call, are free. */
void stmk_env_release_pages(struct stmk_env *env);

/* Has stmk_engine_idle() called before long, if there is a background to do that. */
void stmk_env_defer(struct stmk_env *env);
/* Has stmk_engine_alarm() called at @time, by ktime_get_ns(), if the host has an alarm. */
void stmk_env_set_alarm(struct stmk_env *env, u64 time);
bool stmk_env_has_alarm(void);
/* The process of a slot that is open, as the caller would number it; 0 if it cannot. */
u32 stmk_env_pid(const struct stmk_slot *slot);
/* Asks for the right to force one fence, at any later time. */
bool stmk_env_book_fence(struct stmk_env *env);
/* Whether stmk_env_book_fence() may ever succeed again. */
bool stmk_env_has_fences(struct stmk_env *env);
/* Uses a booked fence. Returns once every CPU has been through a full barrier. */
void stmk_env_fence(struct stmk_env *env);
/*
 * Sleeps while @event's count is @seen; it may wake early. Returns 0, -ETIMEDOUT, or
 * -ERESTARTSYS for a signal.
 */
int stmk_env_sleep(struct stmk_event *event, u32 seen, u64 deadline);
void stmk_env_wake(struct stmk_event *event);

#endif
