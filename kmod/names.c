// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Regions' names, which are scoped by IPC namespace, and who may use them. */
#include <linux/ipc_namespace.h>
#include <linux/module.h>
#include <linux/nsproxy.h>
#include <linux/proc_ns.h>

#include "module.h"

#define REAP_DELAY	HZ

/**
 * struct stmk_namespace - the names in one IPC namespace; it lasts while there are any
 * @link:    in @namespaces
 * @ns:      held, so that no later namespace can be taken for it; NULL without IPC_NS
 * @regions: by their @link
 */
struct stmk_namespace {
	struct list_head link;
	struct ns_common *ns;
	struct list_head regions;
};

static void reap(struct work_struct *work);

static DEFINE_MUTEX(names_lock);
static LIST_HEAD(namespaces);
static DECLARE_DEFERRABLE_WORK(reaper, reap);

static struct ns_common *current_ns(void)
{
	return IS_ENABLED(CONFIG_IPC_NS) ? &current->nsproxy->ipc_ns->ns : NULL;
}

static struct stmk_namespace *find_namespace(void)
{
	struct stmk_namespace *space;

	lockdep_assert_held(&names_lock);
	list_for_each_entry(space, &namespaces, link)
		if (space->ns == current_ns())
			return space;
	return NULL;
}

static struct stmk_env *find_region(const char *name)
{
	struct stmk_namespace *space = find_namespace();
	struct stmk_env *env;

	if (space)
		list_for_each_entry(env, &space->regions, link)
			if (!strcmp(env->name, name))
				return env;
	return NULL;
}

static int add_name(struct stmk_env *env)
{
	struct stmk_namespace *space = find_namespace();

	if (!space) {
		space = kzalloc(sizeof(*space), GFP_KERNEL_ACCOUNT);
		if (!space)
			return -ENOMEM;
		space->ns = current_ns() ? current_ns()->ops->get(current) : NULL;
		INIT_LIST_HEAD(&space->regions);
		list_add(&space->link, &namespaces);
		queue_delayed_work(system_unbound_wq, &reaper, REAP_DELAY);
	}
	env->ns = space;
	list_add_tail(&env->link, &space->regions);
	if (!env->temporary) {
		/* To unload the module would lose the region's contents. */
		__module_get(THIS_MODULE);
		kref_get(&env->ref);
	}
	return 0;
}

/* Returns whether the name held the region, which the caller then lets go with put_named(). */
static bool remove_name(struct stmk_env *env)
{
	struct stmk_namespace *space = env->ns;

	lockdep_assert_held(&names_lock);
	if (!space)
		return false;
	env->ns = NULL;
	list_del(&env->link);
	if (list_empty(&space->regions)) {
		list_del(&space->link);
		if (space->ns)
			space->ns->ops->put(space->ns);
		kfree(space);
	}
	return !env->temporary;
}

static void release(struct kref *ref)
{
	struct stmk_env *env = container_of(ref, struct stmk_env, ref);

	remove_name(env);
	mutex_unlock(&names_lock);
	stmk_env_destroy(env);
}

/* The last reference goes under the lock, so a name never leads to a dying region. */
void stmk_env_put(struct stmk_env *env)
{
	kref_put_mutex(&env->ref, release, &names_lock);
}

static void put_named(struct stmk_env *env)
{
	stmk_env_put(env);
	module_put(THIS_MODULE);
}

static struct stmk_env *open_existing(struct stmk_env *env, u32 flags)
{
	int err = -EEXIST;

	if (!(flags & STMK_OPEN_EXCL))
		err = generic_permission(STMK_NO_IDMAP, env->inode,
					 MAY_READ | (flags & STMK_OPEN_RDONLY ? 0 : MAY_WRITE));
	if (err)
		return ERR_PTR(err);
	kref_get(&env->ref);
	return env;
}

static struct stmk_env *create_named(const char *name, const struct stmk_open_args *args)
{
	struct stmk_env *env = stmk_env_create(name, args);
	int err = IS_ERR(env) ? 0 : add_name(env);

	if (!err)
		return env;
	stmk_env_destroy(env);
	return ERR_PTR(err);
}

/* Returns the region with a reference held. @name NULL makes an unnamed one. */
struct stmk_env *stmk_names_open(const char *name, const struct stmk_open_args *args,
				 bool *created)
{
	struct stmk_env *env;

	*created = true;
	if (!name)
		return stmk_env_create("", args);

	mutex_lock(&names_lock);
	env = find_region(name);
	*created = !env;
	if (env)
		env = open_existing(env, args->flags);
	else if (args->flags & STMK_OPEN_CREATE)
		env = create_named(name, args);
	mutex_unlock(&names_lock);
	return env ?: ERR_PTR(-ENOENT);
}

/* Its creator could not open it after all. It goes, unless someone else has it by now. */
void stmk_names_undo(struct stmk_env *env)
{
	bool held;

	mutex_lock(&names_lock);
	held = !env->temporary && kref_read(&env->ref) == 2 && !READ_ONCE(env->region->clock) &&
	       remove_name(env);
	mutex_unlock(&names_lock);
	if (held)
		put_named(env);
}

/* Only the owner may, as in a sticky directory. */
int stmk_names_unlink(const char *name)
{
	struct stmk_env *env;
	bool held = false;
	int err = 0;

	mutex_lock(&names_lock);
	env = find_region(name);
	if (!env)
		err = -ENOENT;
	else if (!inode_owner_or_capable(STMK_NO_IDMAP, env->inode))
		err = -EPERM;
	else
		held = remove_name(env);
	mutex_unlock(&names_lock);
	if (held)
		put_named(env);
	return err;
}

static struct stmk_env *find_stranded(void)
{
	struct stmk_namespace *space;

	list_for_each_entry(space, &namespaces, link)
		if (space->ns && stmk_ns_users(space->ns) == 1)
			return list_first_entry(&space->regions, struct stmk_env, link);
	return NULL;
}

/* A module is not told when an IPC namespace ends, so it looks for those that only it holds. */
static void reap(struct work_struct *work)
{
	struct stmk_env *env;

	mutex_lock(&names_lock);
	while ((env = find_stranded())) {
		if (!remove_name(env))
			continue;
		mutex_unlock(&names_lock);
		put_named(env);
		mutex_lock(&names_lock);
	}
	if (!list_empty(&namespaces))
		queue_delayed_work(system_unbound_wq, &reaper, REAP_DELAY);
	mutex_unlock(&names_lock);
}

void stmk_names_exit(void)
{
	cancel_delayed_work_sync(&reaper);
}
