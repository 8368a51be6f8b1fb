// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/nsproxy.h>
#include <linux/sched/task.h>

#include "env.h"
#include "names.h"

/**
 * struct stmk_namespace - the names in one IPC namespace; it lasts while there are any
 * @link:     in @namespaces
 * @ns:       held, so that no later namespace can be taken for it; NULL for the initial one
 * @regions:  by their @link
 * @deserted: nobody else held @ns when the reaper's current round began
 */
struct stmk_namespace {
	struct list_head link;
	struct ipc_namespace *ns;
	struct list_head regions;
	bool deserted;
};

static void reap(struct work_struct *work);

static DEFINE_MUTEX(names_lock);
static LIST_HEAD(namespaces);
static DECLARE_DELAYED_WORK(reaper, reap);

/* Copies a name from user memory. The caller frees it. */
char *stmk_get_name(u64 address, u32 len)
{
	char *name;

	if (len > STMK_NAME_MAX)
		return ERR_PTR(-ENAMETOOLONG);
	name = memdup_user_nul(u64_to_user_ptr(address), len);
	if (IS_ERR(name) || (len && strlen(name) == len))
		return name;
	kfree(name);
	return ERR_PTR(-EINVAL);
}

/*
 * Gives NULL for the initial namespace, which is the only one without CONFIG_IPC_NS.
 * It never ends, and recent kernels do not count its users, so it is neither held nor watched.
 */
static struct ipc_namespace *current_ns(void)
{
	struct ipc_namespace *ns = current->nsproxy->ipc_ns;

	return ns == init_task.nsproxy->ipc_ns ? NULL : ns;
}

static void watch(const struct stmk_namespace *space)
{
	if (space->ns)
		queue_delayed_work(stmk_background, &reaper, round_jiffies_relative(HZ));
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

/* Takes *@spare if it needs it: under this lock nobody may wait for a cgroup's memory. */
static int add_name(struct stmk_env *env, struct stmk_namespace **spare)
{
	struct stmk_namespace *space = find_namespace();

	if (!space) {
		swap(space, *spare);
		if (!space)
			return -ENOMEM;
		space->ns = get_ipc_ns(current_ns());
		INIT_LIST_HEAD(&space->regions);
		list_add(&space->link, &namespaces);
		watch(space);
	}
	env->ns = space;
	list_add_tail(&env->link, &space->regions);
	if (!env->temporary)
		kref_get(&env->ref);
	return 0;
}

/* Returns whether the name held the region, which the caller then puts, without the lock. */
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
			stmk_ns_put(space->ns);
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

/* Returns the region that has @name, after giving it to @new if there is none. */
static struct stmk_env *find_or_add(const char *name, u32 flags, struct stmk_env *new)
{
	struct stmk_namespace *spare = new ? kzalloc(sizeof(*spare), STMK_GFP) : NULL;
	struct stmk_env *env;
	int err = -ENOENT;

	mutex_lock(&names_lock);
	env = find_region(name);
	if (env) {
		env = open_existing(env, flags);
	} else {
		if (new)
			err = PTR_ERR_OR_ZERO(new) ?: add_name(new, &spare);
		env = err ? ERR_PTR(err) : new;
	}
	mutex_unlock(&names_lock);
	kfree(spare);
	return env;
}

/* Returns the region with a reference held. @name NULL makes an unnamed one. */
struct stmk_env *stmk_names_open(const char *name, const struct stmk_open_args *args,
				 bool *created)
{
	struct stmk_env *env, *new;

	*created = !name;
	if (!name)
		return stmk_env_create("", args);
	env = find_or_add(name, args->flags, NULL);
	if (env != ERR_PTR(-ENOENT) || !(args->flags & STMK_OPEN_CREATE))
		return env;

	/* Not under the lock, which all users share: this may wait long for a cgroup's memory. */
	new = stmk_env_create(name, args);
	env = find_or_add(name, args->flags, new);
	*created = env == new;
	if (!*created && !IS_ERR(new))
		stmk_env_destroy(new);
	return env;
}

/* Removes the name of a new region that its creator failed to open, unless it is in use. */
void stmk_names_undo(struct stmk_env *env)
{
	bool held;

	mutex_lock(&names_lock);
	held = !env->temporary && kref_read(&env->ref) == 2 && !READ_ONCE(env->engine->clock) &&
	       remove_name(env);
	mutex_unlock(&names_lock);
	if (held)
		stmk_env_put(env);
}

/* A region has one name in its life, so that nobody can move one into another namespace. */
int stmk_names_link(struct stmk_env *env, const char *name)
{
	struct stmk_namespace *spare;
	int err;

	if (!inode_owner_or_capable(STMK_NO_IDMAP, env->inode))
		return -EPERM;
	spare = kzalloc(sizeof(*spare), STMK_GFP);
	mutex_lock(&names_lock);
	if (env->name[0])
		err = -EMLINK;
	else
		err = find_region(name) ? -EEXIST : add_name(env, &spare);
	if (!err)
		strscpy(env->name, name, sizeof(env->name));
	mutex_unlock(&names_lock);
	kfree(spare);
	return err;
}

/* Describes the first @room regions of the caller's namespace. Returns how many it has. */
u32 stmk_names_list(struct stmk_region_record *records, u32 room,
		    void (*describe)(struct stmk_env *env, struct stmk_region_record *record))
{
	struct stmk_namespace *space;
	struct stmk_env *env;
	u32 count = 0;

	mutex_lock(&names_lock);
	space = find_namespace();
	if (space)
		list_for_each_entry(env, &space->regions, link)
			if (count++ < room)
				describe(env, &records[count - 1]);
	mutex_unlock(&names_lock);
	return count;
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
		stmk_env_put(env);
	return err;
}

/*
 * Every way into a namespace holds a reference to it: a task in it, a descriptor of it,
 * or a bind mount. Where the kernel also counts those users apart, both counts must agree.
 */
static bool is_deserted(const struct stmk_namespace *space)
{
	return space->ns && stmk_ns_refs(space->ns) == 1 && !stmk_ns_is_active(space->ns);
}

/* Returns whether any namespace is deserted. */
static bool mark_deserted(void)
{
	struct stmk_namespace *space;
	bool any = false;

	mutex_lock(&names_lock);
	list_for_each_entry(space, &namespaces, link) {
		space->deserted = is_deserted(space);
		any |= space->deserted;
	}
	mutex_unlock(&names_lock);
	return any;
}

static struct stmk_env *find_stranded(void)
{
	struct stmk_namespace *space;

	lockdep_assert_held(&names_lock);
	list_for_each_entry(space, &namespaces, link)
		if (space->deserted && is_deserted(space))
			return list_first_entry(&space->regions, struct stmk_env, link);
	return NULL;
}

/* A module is not told when an IPC namespace ends, so it looks for those that only it holds. */
static void reap(struct work_struct *work)
{
	struct stmk_namespace *space;
	struct stmk_env *env;

	/*
	 * open_by_handle_at() finds a namespace under RCU, and may take its reference just
	 * after the last user has left. Wait for such lookups, and then look a second time.
	 */
	if (mark_deserted())
		synchronize_rcu();

	mutex_lock(&names_lock);
	while ((env = find_stranded())) {
		if (!remove_name(env))
			continue;
		mutex_unlock(&names_lock);
		stmk_env_put(env);
		mutex_lock(&names_lock);
	}
	list_for_each_entry(space, &namespaces, link)
		watch(space);
	mutex_unlock(&names_lock);
}

void stmk_names_exit(void)
{
	cancel_delayed_work_sync(&reaper);
}
