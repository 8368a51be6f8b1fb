// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/kmemleak.h>
#include <linux/mman.h>
#include <linux/module.h>

#include "env.h"
#include "fixture.h"

#define MAX_WRITES	8

/* What the ioctls need in user memory. An object's bytes run on from its value. */
struct user_area {
	u8 args[64];
	struct stmk_write writes[MAX_WRITES];
	s64 values[MAX_WRITES];
	u8 rest[SZ_64K];
};

struct fixture {
	struct stmk_env *env;
	struct user_area __user *user;
	struct stmk_slot *own;	/* for whole transactions */
	bool locked;
	char text[128];
};

struct stmk_engine *fx_region(struct kunit *test)
{
	struct fixture *fx = test->priv;

	return fx->env->engine;
}

void fx_lock(struct kunit *test)
{
	struct fixture *fx = test->priv;

	stmk_engine_lock(fx->env->engine);
	fx->locked = true;
}

void fx_unlock(struct kunit *test)
{
	struct fixture *fx = test->priv;

	fx->locked = false;
	stmk_engine_unlock(fx->env->engine);
}

void fx_audit(struct kunit *test)
{
	const char *broken = stmk_audit(fx_region(test));

	KUNIT_EXPECT_NULL_MSG(test, broken, "not so: %s", broken);
}

void fx_collect(struct kunit *test)
{
	stmk_collect_all(fx_region(test), 0);
	fx_audit(test);
}

void fx_look(struct kunit *test)
{
	fx_lock(test);
	stmk_collect_look(fx_region(test));
	fx_unlock(test);
}

void fx_exit(struct kunit *test)
{
	struct fixture *fx = test->priv;
	struct stmk_slot *slot, *next;
	struct stmk_engine *engine;

	/* A test that a failed assertion has ended may never release the lock. */
	if (!fx || !fx->env || fx->locked)
		return;
	engine = fx->env->engine;
	fx_audit(test);
	list_for_each_entry_safe(slot, next, &engine->slots.all, link)
		if (!slot->closed)
			stmk_slot_close(slot);
	fx_collect(test);
	KUNIT_EXPECT_EQ(test, engine->counts.old_versions, 0);
	KUNIT_EXPECT_EQ(test, engine->graph.nodes.len, 0);
	KUNIT_EXPECT_TRUE(test, list_empty(&engine->slots.all));
	stmk_env_destroy(fx->env);
	fx->env = NULL;
	fx->own = NULL;
}

struct stmk_engine *fx_reopen(struct kunit *test, u64 max_bytes, u32 order)
{
	struct stmk_open_args args = { .max_bytes = max_bytes, .order = order, .mode = 0600 };
	struct fixture *fx = test->priv;
	bool locked = fx->locked;
	struct stmk_env *env;

	if (locked)
		fx_unlock(test);
	fx_exit(test);
	env = stmk_env_create("", &args);
	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, env);
	fx->env = env;
	env->engine->collector.deferred = true;
	if (locked)
		fx_lock(test);
	return env->engine;
}

int fx_init(struct kunit *test)
{
	struct fixture *fx = kunit_kzalloc(test, sizeof(*fx), GFP_KERNEL);
	unsigned long address;

	address = kunit_vm_mmap(test, NULL, 0, sizeof(*fx->user), PROT_READ | PROT_WRITE,
				MAP_ANONYMOUS | MAP_PRIVATE, 0);
	if (!fx || !address || IS_ERR_VALUE(address))
		return -ENOMEM;
	/* KUnit never drops the reference that kthread_use_mm() took on the mm that it made. */
	kmemleak_not_leak(current->mm);
	fx->user = (void __user *)address;
	test->priv = fx;
	fx_reopen(test, FX_BYTES, STMK_REGION_REAL_TIME);
	return 0;
}

int fx_ioctl(struct kunit *test, struct stmk_slot *tx, unsigned int cmd, void *args)
{
	struct fixture *fx = test->priv;
	int err;

	KUNIT_ASSERT_EQ(test, copy_to_user(fx->user->args, args, _IOC_SIZE(cmd)), 0);
	err = stmk_slot_ioctl(tx, cmd, fx->user->args);
	KUNIT_ASSERT_EQ(test, copy_from_user(args, fx->user->args, _IOC_SIZE(cmd)), 0);
	return err;
}

static struct stmk_slot *begin_on(struct kunit *test, struct stmk_slot *tx, u32 mode)
{
	struct stmk_begin_args args = { .mode = mode };

	tx = tx ?: stmk_slot_open(fx_region(test), true, 1);
	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, tx);
	KUNIT_ASSERT_EQ(test, fx_ioctl(test, tx, STMK_IOC_BEGIN, &args), 0);
	return tx;
}

struct stmk_slot *fx_begin(struct kunit *test, u32 mode)
{
	return begin_on(test, NULL, mode);
}

u64 fx_reserve(struct kunit *test, struct stmk_slot *tx)
{
	struct fixture *fx = test->priv;
	struct stmk_reserve_args args = {
		.refs = { .refs = (unsigned long)fx->user->values, .count = 1, .keep = MAX_WRITES },
	};
	s64 ref;

	KUNIT_ASSERT_EQ(test, fx_ioctl(test, tx, STMK_IOC_RESERVE, &args), 0);
	KUNIT_ASSERT_EQ(test, get_user(ref, fx->user->values), 0);
	return ref;
}

int fx_try_read(struct kunit *test, struct stmk_slot *tx, u64 ref, s64 *value)
{
	struct fixture *fx = test->priv;
	struct stmk_read_args args = {
		.ref = ref,
		.data = (unsigned long)fx->user->values,
		.capacity = sizeof(*value),
	};
	int err = fx_ioctl(test, tx, STMK_IOC_READ, &args);

	*value = FX_ABSENT;
	return err || !args.size ? err : get_user(*value, fx->user->values);
}

s64 fx_read(struct kunit *test, struct stmk_slot *tx, u64 ref)
{
	s64 value;

	KUNIT_ASSERT_EQ(test, fx_try_read(test, tx, ref, &value), 0);
	return value;
}

int fx_commit_array(struct kunit *test, struct stmk_slot *tx, const struct stmk_write *writes,
		    u32 count)
{
	struct fixture *fx = test->priv;
	struct user_area __user *user = fx->user;
	struct stmk_commit_args args = {
		.nr_writes = count,
		.writes = (unsigned long)user->writes,
	};
	struct stmk_write write;
	u32 i;

	KUNIT_ASSERT_LE(test, count, MAX_WRITES);
	for (i = 0; i < count; i++) {
		write = writes[i];
		if (write.op == STMK_OP_WRITE || write.op == STMK_OP_CREATE) {
			KUNIT_ASSERT_EQ(test, put_user(write.data, &user->values[i]), 0);
			write.data = (unsigned long)&user->values[i];
		}
		KUNIT_ASSERT_EQ(test, copy_to_user(&user->writes[i], &write, sizeof(write)), 0);
	}
	return fx_ioctl(test, tx, STMK_IOC_COMMIT, &args);
}

static struct stmk_slot *begin_own(struct kunit *test)
{
	struct fixture *fx = test->priv;

	fx->own = begin_on(test, fx->own, STMK_TX_RESTART);
	return fx->own;
}

u64 fx_new(struct kunit *test)
{
	struct stmk_slot *tx = begin_own(test);
	u64 ref = fx_reserve(test, tx);

	KUNIT_ASSERT_EQ(test, fx_commit(test, tx, FX_CREATE(ref, sizeof(s64))), 0);
	return ref;
}

void fx_set(struct kunit *test, u64 ref, s64 value)
{
	KUNIT_ASSERT_EQ(test, fx_commit(test, begin_own(test), FX_WRITE(ref, value)), 0);
}

void fx_update(struct kunit *test, u64 ref, s64 value)
{
	struct stmk_slot *tx = begin_own(test);

	fx_read(test, tx, ref);
	KUNIT_ASSERT_EQ(test, fx_commit(test, tx, FX_WRITE(ref, value)), 0);
}

s64 fx_get(struct kunit *test, u64 ref)
{
	struct stmk_slot *tx = begin_own(test);
	s64 value = fx_read(test, tx, ref);

	KUNIT_ASSERT_EQ(test, fx_commit_array(test, tx, NULL, 0), 0);
	return value;
}

const char *fx_versions(struct kunit *test, u64 ref)
{
	const struct stmk_engine *engine = fx_region(test);
	const struct stmk_store *store = &engine->store;
	struct fixture *fx = test->priv;
	u32 cell = stmk_latest(&engine->table, ref);
	size_t len = 0;
	s64 value;

	for (; cell; cell = stmk_version(store, cell)->older) {
		stmk_store_read(store, stmk_version_data(cell), &value, sizeof(value));
		if (stmk_version_exists(store, cell))
			len += scnprintf(fx->text + len, sizeof(fx->text) - len, " %lld", value);
		else
			len += scnprintf(fx->text + len, sizeof(fx->text) - len, " -");
	}
	return len ? fx->text + 1 : "";
}

STMK_IMPORT_KUNIT_NS;
MODULE_DESCRIPTION("KUnit tests of the engine behind /dev/stm");
MODULE_LICENSE("Dual MIT/GPL");
