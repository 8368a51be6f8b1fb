// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/hrtimer.h>
#include <linux/memcontrol.h>
#include <linux/pid_namespace.h>
#include <linux/sched/mm.h>
#include <linux/smp.h>

#include "env.h"
#include "inode.h"
#include "user.h"

#define COLLECT_DELAY	(HZ / 5)
/* Others may be queued behind a sleeper, so its timer slack is capped. */
#define SLACK_MAX_NS	NSEC_PER_MSEC

/* Collecting or destroying a region may take long, so neither runs on the shared queues. */
struct workqueue_struct *stmk_background;

int stmk_env_init(void)
{
	stmk_background = alloc_workqueue("stmk", WQ_UNBOUND | WQ_FREEZABLE, 0);
	return stmk_background ? 0 : -ENOMEM;
}

void stmk_env_exit(void)
{
	destroy_workqueue(stmk_background);
}

static void collect(struct work_struct *work)
{
	struct stmk_env *env = container_of(work, struct stmk_env, collector.work);
	struct mem_cgroup *old = set_active_memcg(env->engine->memcg);

	stmk_engine_idle(env->engine);
	set_active_memcg(old);
}

/* An idle region makes no look, and so would go on with its readers fencing for themselves. */
static int fences_changed(struct notifier_block *block, unsigned long event, void *unused)
{
	stmk_env_defer(container_of(block, struct stmk_env, fences));
	return NOTIFY_OK;
}

void stmk_env_defer(struct stmk_env *env)
{
	queue_delayed_work(stmk_background, &env->collector, COLLECT_DELAY);
}

static void ring_alarm(struct work_struct *work)
{
	stmk_engine_alarm(container_of(work, struct stmk_env, alarm.work)->engine);
}

void stmk_env_set_alarm(struct stmk_env *env, u64 time)
{
	u64 delay = time - min(time, ktime_get_ns());

	queue_delayed_work(stmk_background, &env->alarm, nsecs_to_jiffies(delay) + 1);
}

bool stmk_env_has_alarm(void)
{
	return true;
}

u64 stmk_env_range(struct stmk_env *env)
{
	return STMK_REGION_MAX;
}

int stmk_env_add_overhead(struct stmk_env *env, unsigned long count, bool grows)
{
	int err = stmk_user_charge(env->owner, count, grows);

	if (!err)
		env->overhead += count;
	return err;
}

struct stmk_env *stmk_env_create(const char *name, const struct stmk_open_args *args)
{
	struct stmk_env *env;
	int err = -ENOMEM;

	env = kzalloc(sizeof(*env), GFP_KERNEL_ACCOUNT);
	if (!env)
		return ERR_PTR(-ENOMEM);
	kref_init(&env->ref);
	INIT_DELAYED_WORK(&env->collector, collect);
	INIT_DELAYED_WORK(&env->alarm, ring_alarm);
	strscpy(env->name, name, sizeof(env->name));
	env->id = get_random_u64();
	env->temporary = args->flags & STMK_OPEN_TEMPORARY;
	env->overhead = 1;	/* this structure and the engine's */

	env->owner = stmk_user_get();
	if (!env->owner)
		goto out_env;
	err = stmk_user_add_region(env->owner, env->overhead);
	if (err)
		goto out_user;
	env->inode = stmk_inode_new(args->mode);
	err = PTR_ERR_OR_ZERO(env->inode);
	if (err)
		goto out_count;
	stmk_backing_init(&env->backing, env->inode->i_mapping, env->owner);
	env->engine = stmk_engine_create(env, args);
	err = PTR_ERR_OR_ZERO(env->engine);
	if (err)
		goto out_inode;
	env->engine->memcg = get_mem_cgroup_from_mm(current->mm);
	env->pid_ns = get_pid_ns(task_active_pid_ns(current));
	env->fences.notifier_call = fences_changed;
	blocking_notifier_chain_register(&stmk_fences_changed, &env->fences);
	return env;

out_inode:
	stmk_backing_destroy(&env->backing);
	stmk_inode_put(env->inode);
out_count:
	stmk_user_remove_region(env->owner, env->overhead);
out_user:
	stmk_user_put(env->owner);
out_env:
	kfree(env);
	return ERR_PTR(err);
}

/* No file is open on it, so nothing maps it, and only the background can be inside. */
void stmk_env_destroy(struct stmk_env *env)
{
	cancel_delayed_work_sync(&env->alarm);
	blocking_notifier_chain_unregister(&stmk_fences_changed, &env->fences);
	cancel_delayed_work_sync(&env->collector);
	mem_cgroup_put(env->engine->memcg);
	stmk_engine_destroy(env->engine);
	stmk_backing_destroy(&env->backing);
	stmk_inode_put(env->inode);
	put_pid_ns(env->pid_ns);
	stmk_user_remove_region(env->owner, env->overhead);
	stmk_user_put(env->owner);
	kfree(env);
}

u32 stmk_env_pid(const struct stmk_slot *slot)
{
	return pid_vnr(READ_ONCE(slot->owner.process));
}

bool stmk_env_book_fence(struct stmk_env *env)
{
	return stmk_user_book_fence(env->owner);
}

static void fence_this_cpu(void *unused)
{
	smp_mb();	/* in place of the one that a reader leaves out */
}

/*
 * A reader that is not running went through a full barrier when it was switched out. The
 * scheduler promises that on every architecture, because membarrier(2) rests on it too.
 */
void stmk_env_fence(struct stmk_env *env)
{
	smp_mb();	/* the closed gate comes before the others' barriers */
	on_each_cpu(fence_this_cpu, NULL, true);
	smp_mb();	/* and those before our look at the logs */
}

int stmk_env_sleep(struct stmk_event *event, u32 seen, u64 deadline)
{
	unsigned int state = TASK_INTERRUPTIBLE | TASK_FREEZABLE;
	u64 slack = min_t(u64, current->timer_slack_ns, SLACK_MAX_NS);
	ktime_t until = min_t(u64, deadline, KTIME_MAX);
	DEFINE_WAIT(wait);
	int err = 0;

	prepare_to_wait(&event->sleepers, &wait, state);
	if (READ_ONCE(event->count) == seen) {
		if (signal_pending_state(state, current))
			err = -ERESTARTSYS;
		else if (!schedule_hrtimeout_range(until == KTIME_MAX ? NULL : &until, slack,
						   HRTIMER_MODE_ABS))
			err = -ETIMEDOUT;
	}
	finish_wait(&event->sleepers, &wait);
	return err;
}

void stmk_env_wake(struct stmk_event *event)
{
	wake_up_all(&event->sleepers);
}
