// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A slot's mapping. The slot lives as long as the mapping, not the file: a child
 * that inherited the descriptor must not keep a dead parent's transaction alive.
 */
#include <linux/memcontrol.h>
#include <linux/pid.h>

#include "map_slot.h"
#include "user.h"

/**
 * struct mapped_slot - a slot and who has it
 * @slot:   the engine's side
 * @member: what it was mapped through
 * @mm:     the only address space that may use it; it outlives the mapping, so is not held
 * @pid:    its process, held for as long as the engine may name it
 * @memcg:  its cgroup, likewise
 * @user:   whose quota it counts against
 * @vmas:   even an mremap() that is refused opens and closes a second one
 * @ref:    held by the mapping, and by each ioctl
 * @rcu:    for the lookup by number
 */
struct mapped_slot {
	struct stmk_slot *slot;
	struct stmk_member *member;
	const struct mm_struct *mm;
	struct pid *pid;
	struct mem_cgroup *memcg;
	struct stmk_user *user;
	refcount_t vmas;
	refcount_t ref;
	struct rcu_head rcu;
};

#define SLOT_PAGES	(STMK_SLOT_BYTES >> PAGE_SHIFT)

static void put_slot(struct mapped_slot *mapped)
{
	if (!refcount_dec_and_test(&mapped->ref))
		return;
	stmk_slot_close(mapped->slot);
	put_pid(mapped->pid);
	mem_cgroup_put(mapped->memcg);
	stmk_user_uncharge(mapped->user, SLOT_PAGES);
	stmk_user_put(mapped->user);
	kfree_rcu(mapped, rcu);
}

static void slot_vma_open(struct vm_area_struct *vma)
{
	struct mapped_slot *mapped = vma->vm_private_data;

	refcount_inc(&mapped->vmas);
}

static void slot_vma_close(struct vm_area_struct *vma)
{
	struct mapped_slot *mapped = vma->vm_private_data;

	if (!refcount_dec_and_test(&mapped->vmas))
		return;
	xa_erase(&mapped->member->slots, mapped->slot->id);
	put_slot(mapped);
}

static int slot_may_split(struct vm_area_struct *vma, unsigned long address)
{
	return -EINVAL;
}

static int slot_mremap(struct vm_area_struct *vma)
{
	return -EINVAL;
}

static vm_fault_t slot_fault(struct vm_fault *vmf)
{
	struct mapped_slot *mapped = vmf->vma->vm_private_data;
	unsigned long index = vmf->pgoff - (STMK_OFFSET_SLOT >> PAGE_SHIFT);

	if (index >= SLOT_PAGES)
		return VM_FAULT_SIGBUS;
	vmf->page = vmalloc_to_page((void *)mapped->slot->page + (index << PAGE_SHIFT));
	get_page(vmf->page);
	return 0;
}

/* Reads for a debugger, which VM_IO keeps from reaching the pages in the usual way. */
static int slot_access(struct vm_area_struct *vma, unsigned long address, void *buf, int len,
		       int write)
{
	struct mapped_slot *mapped = vma->vm_private_data;

	if (write)
		return -EACCES;
	len = min_t(unsigned long, len, vma->vm_end - address);
	memcpy(buf, (void *)mapped->slot->page + (address - vma->vm_start), len);
	return len;
}

static const struct vm_operations_struct slot_ops = {
	.open		= slot_vma_open,
	.close		= slot_vma_close,
	.may_split	= slot_may_split,
	.mremap		= slot_mremap,
	.fault		= slot_fault,
	.access		= slot_access,
};

int stmk_map_slot(struct stmk_member *member, struct vm_area_struct *vma)
{
	struct stmk_env *env = member->env;
	struct mapped_slot *mapped;
	int err = -ENOMEM;

	if (vma_pages(vma) != SLOT_PAGES)
		return -EINVAL;
	mapped = kzalloc(sizeof(*mapped), GFP_KERNEL_ACCOUNT);
	if (!mapped)
		return -ENOMEM;
	mapped->member = member;
	mapped->mm = vma->vm_mm;
	refcount_set(&mapped->vmas, 1);
	refcount_set(&mapped->ref, 1);

	mapped->user = stmk_user_get();
	if (!mapped->user)
		goto out_free;
	err = stmk_user_charge(mapped->user, SLOT_PAGES, false);
	if (err)
		goto out_user;
	mapped->slot = stmk_slot_open(env->engine, member->writable,
				      task_tgid_nr_ns(current, env->pid_ns));
	err = PTR_ERR_OR_ZERO(mapped->slot);
	if (err)
		goto out_charge;
	mapped->pid = get_pid(task_tgid(current));
	WRITE_ONCE(mapped->slot->owner.process, mapped->pid);
	mapped->memcg = get_mem_cgroup_from_mm(vma->vm_mm);
	WRITE_ONCE(mapped->slot->owner.memcg, mapped->memcg);
	err = xa_insert(&member->slots, mapped->slot->id, mapped, GFP_KERNEL_ACCOUNT);
	if (err) {
		put_slot(mapped);
		return err;
	}

	/* Without VM_IO, MADV_DOFORK would undo VM_DONTCOPY. */
	vm_flags_mod(vma, VM_DONTCOPY | VM_IO | VM_DONTEXPAND | VM_DONTDUMP, 0);
	vma->vm_ops = &slot_ops;
	vma->vm_private_data = mapped;
	return 0;

out_charge:
	stmk_user_uncharge(mapped->user, SLOT_PAGES);
out_user:
	stmk_user_put(mapped->user);
out_free:
	kfree(mapped);
	return err;
}

long stmk_map_slot_number(struct file *file, struct stmk_slot_args __user *arg)
{
	struct stmk_slot_args args;
	struct vm_area_struct *vma;
	struct mapped_slot *mapped = NULL;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	if (args.reserved)
		return -EINVAL;
	if (mmap_read_lock_killable(current->mm))
		return -EINTR;
	vma = vma_lookup(current->mm, args.address);
	if (vma && vma->vm_file == file && vma->vm_ops == &slot_ops) {
		mapped = vma->vm_private_data;
		args.slot = mapped->slot->id;
	}
	mmap_read_unlock(current->mm);
	return mapped ? put_user(args.slot, &arg->slot) : -EBADF;
}

STMK_HOT long stmk_map_slot_ioctl(struct stmk_member *member, unsigned int cmd, void __user *arg)
{
	struct mapped_slot *mapped;
	long ret;
	u32 id;

	if (get_user(id, (u32 __user *)arg))
		return -EFAULT;
	rcu_read_lock();
	mapped = xa_load(&member->slots, id);
	if (mapped && (mapped->mm != current->mm || !refcount_inc_not_zero(&mapped->ref)))
		mapped = NULL;
	rcu_read_unlock();
	if (!mapped)
		return -EBADF;
	ret = stmk_slot_ioctl(mapped->slot, cmd, arg);
	put_slot(mapped);
	return ret;
}
