/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What the module keeps for a region, and for each opening of it.
 *
 * Locks nest in this order: mmap_lock, a region's lock, and then the spinlocks of its
 * pages. The lock of the names is taken under none of them.
 */
#ifndef STMK_MODULE_H
#define STMK_MODULE_H

#include <linux/kref.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "backing.h"
#include "engine/engine.h"

struct stmk_user;
struct stmk_namespace;

/**
 * struct stmk_env - a region, to Linux
 * @ref:       held by each open file, and by the name unless it is temporary
 * @engine:    the engine's side
 * @id:        tells it from all others
 * @inode:     its owner and mode, and the list of its mappings
 * @owner:     whose quota its pages count against
 * @overhead:  the pages of bookkeeping that count there too; guarded by the region's lock
 * @pid_ns:    its creator's, in which processes are numbered
 * @collector: the background
 * @fences:    hears of a change to max_user_fences
 * @alarm:     for stmk_env_set_alarm()
 * @backing:   the resident pages of the store
 * @ns:        where it has a name, or NULL; guarded by the lock of the names
 * @link:      in that namespace
 * @temporary: its name goes with its last user
 * @name:      the one that it has or had, if any; guarded by the lock of the names
 */
struct stmk_env {
	struct kref ref;
	struct stmk_engine *engine;
	u64 id;
	struct inode *inode;
	struct stmk_user *owner;
	unsigned long overhead;
	struct pid_namespace *pid_ns;
	struct delayed_work collector;
	struct notifier_block fences;
	struct delayed_work alarm;
	struct stmk_backing backing;

	struct stmk_namespace *ns;
	struct list_head link;
	bool temporary;
	char name[STMK_NAME_MAX + 1];
};

/**
 * struct stmk_member - one opening of a region
 * @env:      the region
 * @writable: it may commit
 * @slots:    the slots mapped through it, by number
 */
struct stmk_member {
	struct stmk_env *env;
	bool writable;
	struct xarray slots;
};

#endif
