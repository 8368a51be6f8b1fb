// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Pages are mapped by frame number. That keeps them from being pinned, so unmapping frees them. */
#include <linux/pagemap.h>

#include "map_store.h"

/* For the table, or the heap, of one region in one address space. Each unmapping passes all. */
#define MAPPINGS_MAX	64

static int leave_pte(pte_t *pte, unsigned long address, void *unused)
{
	return 0;
}

static void map_neighbours(struct stmk_env *env, struct vm_area_struct *vma, unsigned long address)
{
	unsigned long end;
	struct page *page;

	address = ALIGN_DOWN(address, STMK_FAULT_AROUND * PAGE_SIZE);
	end = min(address + STMK_FAULT_AROUND * PAGE_SIZE, vma->vm_end);
	for (address = max(address, vma->vm_start); address < end; address += PAGE_SIZE) {
		page = stmk_backing_find(&env->backing, linear_page_index(vma, address));
		if (page)
			vmf_insert_pfn(vma, address, page_to_pfn(page));
	}
}

static vm_fault_t store_fault(struct vm_fault *vmf)
{
	struct vm_area_struct *vma = vmf->vma;
	struct stmk_env *env = vma->vm_private_data;
	struct stmk_fault fault;
	struct page *page;
	vm_fault_t ret;

	/* Make the page table first: a reader that waits for memory must not hold up unmapping. */
	if (apply_to_page_range(vma->vm_mm, vmf->address, PAGE_SIZE, leave_pte, NULL))
		return VM_FAULT_OOM;

	stmk_fault_begin(&env->backing, &fault, vmf->pgoff);
	page = stmk_backing_find_or_zeros(&env->backing, vmf->pgoff);
	ret = vmf_insert_pfn(vma, vmf->address, page_to_pfn(page));
	map_neighbours(env, vma, vmf->address);
	stmk_fault_end(&env->backing, &fault);
	return ret;
}

/*
 * Reads up to the end of a page for a debugger, which cannot reach pages that are mapped by
 * frame number in the usual way.
 */
static int store_access(struct vm_area_struct *vma, unsigned long address, void *buf, int len,
			int write)
{
	struct stmk_env *env = vma->vm_private_data;
	unsigned int offset = offset_in_page(address);
	struct stmk_fault fault;
	struct page *page;

	if (write)
		return -EACCES;
	len = min_t(int, len, PAGE_SIZE - offset);
	stmk_fault_begin(&env->backing, &fault, linear_page_index(vma, address));
	page = stmk_backing_find(&env->backing, fault.index);
	if (page)
		memcpy(buf, page_address(page) + offset, len);
	else
		memset(buf, 0, len);
	stmk_fault_end(&env->backing, &fault);
	return len;
}

static int store_may_split(struct vm_area_struct *vma, unsigned long address);

static const struct vm_operations_struct store_ops = {
	.fault		= store_fault,
	.access		= store_access,
	.may_split	= store_may_split,
};

/* As for vm.max_map_count, the error is -ENOMEM. The library then reads by ioctl. */
static int may_add_mapping(struct mm_struct *mm, const struct stmk_env *env, unsigned long pgoff)
{
	unsigned long heap = env->engine->store.heap.first;
	struct vm_area_struct *vma;
	unsigned int count = 0;

	VMA_ITERATOR(vmi, mm, 0);

	mmap_assert_write_locked(mm);
	for_each_vma(vmi, vma)
		count += vma->vm_ops == &store_ops && vma->vm_private_data == env &&
			 (vma->vm_pgoff < heap) == (pgoff < heap);
	return count < MAPPINGS_MAX ? 0 : -ENOMEM;
}

static int store_may_split(struct vm_area_struct *vma, unsigned long address)
{
	return may_add_mapping(vma->vm_mm, vma->vm_private_data, linear_page_index(vma, address));
}

int stmk_map_store(struct stmk_env *env, struct vm_area_struct *vma)
{
	unsigned long size = env->engine->store.heap.first + env->engine->store.range;
	int err;

	if (vma->vm_flags & VM_WRITE)
		return -EACCES;
	if (vma->vm_pgoff > size || vma_pages(vma) > size - vma->vm_pgoff)
		return -EINVAL;
	/* An earlier library maps all of each store. Leave its program some addresses. */
	if (vma_pages(vma) == size && vma->vm_mm->total_vm > (TASK_SIZE >> PAGE_SHIFT) / 2)
		return -ENOMEM;
	err = may_add_mapping(vma->vm_mm, env, vma->vm_pgoff);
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
