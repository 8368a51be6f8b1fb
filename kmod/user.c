// SPDX-License-Identifier: GPL-2.0 OR MIT
/* What one user may take of the machine: regions, memory, and interrupts of every CPU. */
#include <linux/cred.h>
#include <linux/delay.h>
#include <linux/hashtable.h>
#include <linux/moduleparam.h>

#include "module.h"

/* A user's regions together force a fence this often on average, in bursts of this length. */
#define FENCE_GAP_NS	(100 * NSEC_PER_USEC)
#define FENCE_BURST_NS	(256 * FENCE_GAP_NS)

static unsigned int max_user_regions = 4096;
module_param(max_user_regions, uint, 0644);
MODULE_PARM_DESC(max_user_regions, "Regions that one user may own (default 4096)");

static unsigned long max_user_bytes;
module_param(max_user_bytes, ulong, 0644);
MODULE_PARM_DESC(max_user_bytes,
		 "Memory in one user's regions and handles (default: three quarters of RAM)");

/**
 * struct stmk_user - one user's share
 * @link:       in @users
 * @uid:        the user
 * @holders:    its regions and slots; guarded by @users_lock
 * @regions:    that it has created
 * @pages:      in them, and in its slots
 * @fence_lock: guards @next_fence
 * @next_fence: when the next is due, were they evenly spaced
 */
struct stmk_user {
	struct hlist_node link;
	kuid_t uid;
	unsigned int holders;
	atomic_t regions;
	atomic_long_t pages;
	spinlock_t fence_lock;	/* see above */
	u64 next_fence;
};

static DEFINE_SPINLOCK(users_lock);
static DEFINE_HASHTABLE(users, 6);

void stmk_user_init(void)
{
	if (!max_user_bytes)
		max_user_bytes = totalram_pages() / 4 * 3 * PAGE_SIZE;
}

/* The caller's, or NULL for want of memory. */
struct stmk_user *stmk_user_get(void)
{
	struct stmk_user *user, *new = kzalloc(sizeof(*new), GFP_KERNEL_ACCOUNT);
	kuid_t uid = current_fsuid();

	spin_lock(&users_lock);
	hash_for_each_possible(users, user, link, __kuid_val(uid))
		if (uid_eq(user->uid, uid))
			break;
	if (!user && new) {
		swap(user, new);
		user->uid = uid;
		spin_lock_init(&user->fence_lock);
		hash_add(users, &user->link, __kuid_val(uid));
	}
	if (user)
		user->holders++;
	spin_unlock(&users_lock);
	kfree(new);
	return user;
}

void stmk_user_put(struct stmk_user *user)
{
	spin_lock(&users_lock);
	if (!--user->holders) {
		hash_del(&user->link);
		kfree(user);
	}
	spin_unlock(&users_lock);
}

int stmk_user_add_region(struct stmk_user *user)
{
	if (atomic_inc_return(&user->regions) <= READ_ONCE(max_user_regions))
		return 0;
	atomic_dec(&user->regions);
	return -EDQUOT;
}

void stmk_user_remove_region(struct stmk_user *user)
{
	atomic_dec(&user->regions);
}

int stmk_user_charge(struct stmk_user *user, unsigned long pages)
{
	if (atomic_long_add_return(pages, &user->pages) <= READ_ONCE(max_user_bytes) >> PAGE_SHIFT)
		return 0;
	atomic_long_sub(pages, &user->pages);
	return -EDQUOT;
}

void stmk_user_uncharge(struct stmk_user *user, unsigned long pages)
{
	atomic_long_sub(pages, &user->pages);
}

/* A single region stays well within this by having its readers fence for themselves. */
void stmk_user_pace_fence(struct stmk_user *user)
{
	u64 now = ktime_get_ns(), ahead;

	spin_lock(&user->fence_lock);
	user->next_fence = max(user->next_fence, now) + FENCE_GAP_NS;
	ahead = user->next_fence - now;
	spin_unlock(&user->fence_lock);
	if (ahead > FENCE_BURST_NS)
		fsleep(div_u64(ahead - FENCE_BURST_NS, NSEC_PER_USEC));
}
