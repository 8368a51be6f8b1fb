// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * The store's pages, and its read-only mapping.
 *
 * Readers follow stale links, so every address in the mapping must be readable:
 * where there is no page they get zeros. Pages are mapped by frame number, which
 * keeps them from being pinned, so one that is unmapped can be freed.
 */
#include <linux/pagemap.h>

#include "map_store.h"
#include "user.h"

/* Pages mapped at each fault. A power of two, so that they share a page table. */
#define FAULT_AROUND	16
/* Of one region in one address space. Writers pass them all to add or remove pages. */
#define MAPPINGS_MAX	64

static struct page *zeros;

int stmk_map_store_init(void)
{
	zeros = alloc_page(GFP_KERNEL | __GFP_ZERO);
	return zeros ? 0 : -ENOMEM;
}

void stmk_map_store_exit(void)
{
	__free_page(zeros);
}

/* Call after changing @pages: no process then has what was there before. */
static void unmap(struct stmk_env *env, unsigned long index, unsigned long count, bool only_holes)
{
	bool holes;

	down_write(&env->map_lock);
	holes = env->holes;
	up_write(&env->map_lock);
	if (holes || !only_holes)
		unmap_mapping_range(env->inode->i_mapping, (loff_t)index << PAGE_SHIFT,
				    (loff_t)count << PAGE_SHIFT, 1);
}

void *stmk_env_add_page(struct stmk_env *env, unsigned long index, bool grows)
{
	struct page *page;
	int err = stmk_user_charge(env->owner, 1, grows);

	if (err)
		return ERR_PTR(err);
	page = alloc_page(STMK_GFP | __GFP_ZERO);
	if (!page || xa_insert(&env->pages, index, page, STMK_GFP)) {
		if (page)
			__free_page(page);
		stmk_user_uncharge(env->owner, 1);
		return ERR_PTR(-ENOMEM);
	}
	return page_address(page);
}

void stmk_env_show_pages(struct stmk_env *env, unsigned long index, unsigned long count)
{
	unmap(env, index, count, true);
}

void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count)
{
	struct page *page, *next;
	LIST_HEAD(removed);
	unsigned long i;

	for (i = 0; i < count; i++) {
		page = xa_erase(&env->pages, index + i);
		list_add(&page->lru, &removed);
	}
	unmap(env, index, count, false);
	list_for_each_entry_safe(page, next, &removed, lru)
		__free_page(page);
	stmk_user_uncharge(env->owner, count);
}

/* Nothing maps them any more. */
void stmk_free_pages(struct stmk_env *env)
{
	unsigned long index, count = 0;
	struct page *page;

	xa_for_each(&env->pages, index, page) {
		__free_page(page);
		count++;
		cond_resched();
	}
	xa_destroy(&env->pages);
	stmk_user_uncharge(env->owner, count);
}

static int leave_pte(pte_t *pte, unsigned long address, void *unused)
{
	return 0;
}

static void map_neighbours(struct stmk_env *env, struct vm_area_struct *vma, unsigned long address)
{
	unsigned long end;
	struct page *page;

	address = ALIGN_DOWN(address, FAULT_AROUND * PAGE_SIZE);
	end = min(address + FAULT_AROUND * PAGE_SIZE, vma->vm_end);
	for (address = max(address, vma->vm_start); address < end; address += PAGE_SIZE) {
		page = xa_load(&env->pages, linear_page_index(vma, address));
		if (page)
			vmf_insert_pfn(vma, address, page_to_pfn(page));
	}
}

static vm_fault_t store_fault(struct vm_fault *vmf)
{
	struct vm_area_struct *vma = vmf->vma;
	struct stmk_env *env = vma->vm_private_data;
	struct page *page;
	vm_fault_t ret;

	/* Make the page table first: a reader that waits for memory must not hold up writers. */
	if (apply_to_page_range(vma->vm_mm, vmf->address, PAGE_SIZE, leave_pte, NULL))
		return VM_FAULT_OOM;

	down_read(&env->map_lock);
	page = xa_load(&env->pages, vmf->pgoff);
	if (!page)
		WRITE_ONCE(env->holes, true);
	ret = vmf_insert_pfn(vma, vmf->address, page_to_pfn(page ?: zeros));
	map_neighbours(env, vma, vmf->address);
	up_read(&env->map_lock);
	return ret;
}

/*
 * Reads up to the end of a page for a debugger, which cannot reach pages that are mapped by
 * frame number in the usual way. The lock keeps the page from being freed meanwhile.
 */
static int store_access(struct vm_area_struct *vma, unsigned long address, void *buf, int len,
			int write)
{
	struct stmk_env *env = vma->vm_private_data;
	unsigned int offset = offset_in_page(address);
	struct page *page;

	if (write)
		return -EACCES;
	len = min_t(int, len, PAGE_SIZE - offset);
	down_read(&env->map_lock);
	page = xa_load(&env->pages, linear_page_index(vma, address));
	memcpy(buf, page_address(page ?: zeros) + offset, len);
	up_read(&env->map_lock);
	return len;
}

static int store_may_split(struct vm_area_struct *vma, unsigned long address);

static const struct vm_operations_struct store_ops = {
	.fault		= store_fault,
	.access		= store_access,
	.may_split	= store_may_split,
};

/* As for vm.max_map_count, the error is -ENOMEM. The library then reads by ioctl. */
static int may_add_mapping(struct mm_struct *mm, const struct stmk_env *env)
{
	VMA_ITERATOR(vmi, mm, 0);
	struct vm_area_struct *vma;
	unsigned int count = 0;

	mmap_assert_write_locked(mm);
	for_each_vma(vmi, vma)
		count += vma->vm_ops == &store_ops && vma->vm_private_data == env;
	return count < MAPPINGS_MAX ? 0 : -ENOMEM;
}

static int store_may_split(struct vm_area_struct *vma, unsigned long address)
{
	return may_add_mapping(vma->vm_mm, vma->vm_private_data);
}

int stmk_map_store(struct stmk_env *env, struct vm_area_struct *vma)
{
	unsigned long size = env->engine->store.nr_pages;
	int err;

	if (vma->vm_flags & VM_WRITE)
		return -EACCES;
	if (vma->vm_pgoff > size || vma_pages(vma) > size - vma->vm_pgoff)
		return -EINVAL;
	err = may_add_mapping(vma->vm_mm, env);
	if (err)
		return err;
	/*
	 * fork() copies the page tables of a VM_PFNMAP mapping, in case faults cannot rebuild
	 * them. Ours can. With VM_WIPEONFORK the child gets the mapping but not its page tables,
	 * and so faults in the same pages of the store as its parent.
	 */
	vm_flags_mod(vma, VM_PFNMAP | VM_WIPEONFORK | VM_DONTEXPAND | VM_DONTDUMP, VM_MAYWRITE);
	vma->vm_ops = &store_ops;
	vma->vm_private_data = env;
	return 0;
}
