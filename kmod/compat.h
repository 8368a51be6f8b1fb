/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Every difference between the kernels that the module builds for, from 6.1 on. */
#ifndef STMK_COMPAT_H
#define STMK_COMPAT_H

#include <linux/eventfd.h>
#include <linux/fs.h>
#include <linux/ipc_namespace.h>
#include <linux/mm.h>
#include <linux/proc_ns.h>
#include <linux/user_namespace.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
#define STMK_NO_IDMAP	(&init_user_ns)

static inline void vm_flags_mod(struct vm_area_struct *vma, vm_flags_t set, vm_flags_t clear)
{
	vma->vm_flags = (vma->vm_flags | set) & ~clear;
}
#else
#define STMK_NO_IDMAP	(&nop_mnt_idmap)
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 8, 0)
#define stmk_eventfd_signal(ctx)	eventfd_signal(ctx, 1)
#else
#define stmk_eventfd_signal(ctx)	eventfd_signal(ctx)
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
#define STMK_IMPORT_KUNIT_NS	MODULE_IMPORT_NS(EXPORTED_FOR_KUNIT_TESTING)
#else
#define STMK_IMPORT_KUNIT_NS	MODULE_IMPORT_NS("EXPORTED_FOR_KUNIT_TESTING")
#endif

/* Older kernels do not export put_ipc_ns(). */
static inline void stmk_ns_put(struct ipc_namespace *ipc)
{
	ipc->ns.ops->put(&ipc->ns);
}

/* The accessor came with 6.18. */
static inline unsigned int stmk_ns_refs(struct ipc_namespace *ipc)
{
#ifdef ns_ref_read
	return ns_ref_read(ipc);
#else
	return refcount_read(&ipc->ns.count);
#endif
}

/* From 6.19 a namespace is "active" while a task, a descriptor or a bind mount has it. */
static inline bool stmk_ns_is_active(struct ipc_namespace *ipc)
{
#ifdef ns_ref_active_read
	return ns_ref_active_read(ipc);
#else
	return false;
#endif
}

#endif
