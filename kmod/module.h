/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * What is Linux about a region.
 *
 * Locks nest in this order: mmap_lock, a region's lock, its map_lock, and then
 * the page tables' own. The lock of the names is taken under none of them.
 */
#ifndef STMK_MODULE_H
#define STMK_MODULE_H

#include <linux/kref.h>
#include <linux/rwsem.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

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
 * @pages:     the resident pages of the store
 * @map_lock:  read-held from finding a page to mapping it, or to copying it for a debugger
 * @holes:     the zero page has been mapped where there was no page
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

	struct xarray pages;
	struct rw_semaphore map_lock;
	bool holes;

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

/* device.c */
char *stmk_get_name(u64 address, u32 len);

/* admin.c */
long stmk_admin_regions(struct stmk_list_args __user *arg);
long stmk_admin_link(struct stmk_member *member, const struct stmk_link_args __user *arg);

/* env.c */
extern struct workqueue_struct *stmk_background;

int stmk_env_init(void);
void stmk_env_exit(void);
struct stmk_env *stmk_env_create(const char *name, const struct stmk_open_args *args);
void stmk_env_destroy(struct stmk_env *env);

/* names.c */
struct stmk_env *stmk_names_open(const char *name, const struct stmk_open_args *args,
				 bool *created);
int stmk_names_link(struct stmk_env *env, const char *name);
int stmk_names_unlink(const char *name);
u32 stmk_names_list(struct stmk_region_record *records, u32 room,
		    void (*describe)(struct stmk_env *env, struct stmk_region_record *record));
void stmk_names_undo(struct stmk_env *env);
void stmk_env_put(struct stmk_env *env);
void stmk_names_exit(void);

/* member.c */
struct inode *stmk_inode_new(umode_t mode);
void stmk_inode_put(struct inode *inode);
struct file *stmk_member_file(struct stmk_env *env, bool writable);

/* map_store.c */
int stmk_map_store_init(void);
void stmk_map_store_exit(void);
int stmk_map_store(struct stmk_env *env, struct vm_area_struct *vma);
void stmk_free_pages(struct stmk_env *env);

/* map_slot.c */
int stmk_map_slot(struct stmk_member *member, struct vm_area_struct *vma);
long stmk_map_slot_number(struct file *file, struct stmk_slot_args __user *arg);
long stmk_map_slot_ioctl(struct stmk_member *member, unsigned int cmd, void __user *arg);

/* user.c */
struct stmk_user *stmk_user_get(void);
void stmk_user_put(struct stmk_user *user);
int stmk_user_add_region(struct stmk_user *user, unsigned long pages);
void stmk_user_remove_region(struct stmk_user *user, unsigned long pages);
int stmk_user_charge(struct stmk_user *user, unsigned long pages, bool grows);
void stmk_user_uncharge(struct stmk_user *user, unsigned long pages);
bool stmk_user_book_fence(struct stmk_user *user);
void stmk_user_init(void);
void stmk_user_exit(void);

#endif
