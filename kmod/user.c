// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/cred.h>
#include <linux/hashtable.h>
#include <linux/moduleparam.h>

#include "engine/env.h"
#include "user.h"

/* Fences that a user who has been quiet may force at once. */
#define FENCE_BURST	256

static unsigned int max_user_regions = 4096;
module_param(max_user_regions, uint, 0644);
MODULE_PARM_DESC(max_user_regions, "Regions that one user may own (default 4096)");

static unsigned long max_user_bytes;
module_param(max_user_bytes, ulong, 0644);
MODULE_PARM_DESC(max_user_bytes,
		 "Memory in one user's regions and handles (default: three quarters of RAM)");

static unsigned long max_total_bytes;
module_param(max_total_bytes, ulong, 0644);
MODULE_PARM_DESC(max_total_bytes,
		 "Memory in all users' regions and handles (default: four fifths of RAM)");

BLOCKING_NOTIFIER_HEAD(stmk_fences_changed);

static unsigned int max_user_fences = 10000;

static int set_fences(const char *text, const struct kernel_param *param)
{
	int err = param_set_uint(text, param);

	if (!err)
		blocking_notifier_call_chain(&stmk_fences_changed, 0, NULL);
	return err;
}

static const struct kernel_param_ops fences_ops = { .set = set_fences, .get = param_get_uint };
module_param_cb(max_user_fences, &fences_ops, &max_user_fences, 0644);
MODULE_PARM_DESC(max_user_fences,
		 "Times a second that one user's regions may interrupt every CPU (default 10000)");

/**
 * struct stmk_user - one user's share
 * @link:       in @users
 * @uid:        the user
 * @holders:    its regions and slots; guarded by @users_lock
 * @regions:    that it has created
 * @pages:      in them, and in its slots
 * @next_fence: when the next is due, were they evenly spaced
 */
struct stmk_user {
	struct hlist_node link;
	kuid_t uid;
	unsigned int holders;
	atomic_t regions;
	atomic_long_t pages;
	atomic64_t next_fence;
};

static atomic_long_t total_pages;
static DEFINE_SPINLOCK(users_lock);
static DEFINE_HASHTABLE(users, 6);

void stmk_user_init(void)
{
	if (!max_user_bytes)
		max_user_bytes = totalram_pages() / 4 * 3 * PAGE_SIZE;
	if (!max_total_bytes)
		max_total_bytes = totalram_pages() / 5 * 4 * PAGE_SIZE;
}

static void forget(struct stmk_user *user)
{
	hash_del(&user->link);
	kfree(user);
}

void stmk_user_exit(void)
{
	struct hlist_node *next;
	struct stmk_user *user;
	int bucket;

	hash_for_each_safe(users, bucket, next, user, link)
		forget(user);
}

/* A user who has booked fences ahead is remembered, or closing all regions would reset that. */
static void forget_if_idle(struct stmk_user *user)
{
	lockdep_assert_held(&users_lock);
	if (!user->holders && atomic64_read(&user->next_fence) <= ktime_get_ns())
		forget(user);
}

/* All the ids of a user namespace count as its creator, unless that is root. */
static kuid_t payer(void)
{
	const struct user_namespace *ns = current_user_ns();
	kuid_t uid = current_fsuid();

	for (; ns->parent && !uid_eq(ns->owner, GLOBAL_ROOT_UID); ns = ns->parent)
		uid = ns->owner;
	return uid;
}

/* Gives the calling user's share, or NULL for want of memory. */
struct stmk_user *stmk_user_get(void)
{
	struct stmk_user *user = NULL, *other, *new = kzalloc(sizeof(*new), GFP_KERNEL_ACCOUNT);
	struct hlist_node *next;
	kuid_t uid = payer();

	spin_lock(&users_lock);
	hash_for_each_possible_safe(users, other, next, link, __kuid_val(uid)) {
		if (uid_eq(other->uid, uid))
			user = other;
		else
			forget_if_idle(other);
	}
	if (!user && new) {
		swap(user, new);
		user->uid = uid;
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
	user->holders--;
	forget_if_idle(user);
	spin_unlock(&users_lock);
}

/* Counts a region, and the @pages that it takes outside its store. */
int stmk_user_add_region(struct stmk_user *user, unsigned long pages)
{
	if (atomic_inc_return(&user->regions) <= READ_ONCE(max_user_regions) &&
	    !stmk_user_charge(user, pages, true))
		return 0;
	atomic_dec(&user->regions);
	return -EDQUOT;
}

void stmk_user_remove_region(struct stmk_user *user, unsigned long pages)
{
	stmk_user_uncharge(user, pages);
	atomic_dec(&user->regions);
}

/* Growing data must leave some room, since even freeing an object takes memory. */
static bool charge(atomic_long_t *used, unsigned long max_bytes, unsigned long pages, bool grows)
{
	unsigned long limit = max_bytes >> PAGE_SHIFT;

	if (atomic_long_add_return(pages, used) <= limit - (grows ? limit / 32 : 0))
		return true;
	atomic_long_sub(pages, used);
	return false;
}

int stmk_user_charge(struct stmk_user *user, unsigned long pages, bool grows)
{
	if (!charge(&user->pages, READ_ONCE(max_user_bytes), pages, grows))
		return -EDQUOT;
	if (charge(&total_pages, READ_ONCE(max_total_bytes), pages, grows))
		return 0;
	atomic_long_sub(pages, &user->pages);
	return -EDQUOT;
}

void stmk_user_uncharge(struct stmk_user *user, unsigned long pages)
{
	atomic_long_sub(pages, &user->pages);
	atomic_long_sub(pages, &total_pages);
}

bool stmk_env_has_fences(struct stmk_env *env)
{
	return READ_ONCE(max_user_fences);
}

/* Returns whether the user's rate allows one more. Nobody waits: readers can fence instead. */
bool stmk_user_book_fence(struct stmk_user *user)
{
	s64 now = ktime_get_ns(), last = atomic64_read(&user->next_fence), next, gap;
	unsigned int rate = READ_ONCE(max_user_fences);

	if (!rate)
		return false;
	gap = NSEC_PER_SEC / rate;
	do {
		next = max(last, now) + gap;
		if (next - now > FENCE_BURST * gap)
			return false;
	} while (!atomic64_try_cmpxchg(&user->next_fence, &last, next));
	return true;
}
