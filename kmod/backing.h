/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The pages behind a store.
 *
 * The engine adds and removes pages under the region's lock, where it cannot wait for members'
 * page tables to be changed. So the background does that afterwards. Until then a removed page
 * is not freed, and an added one is hidden if a member may have something else mapped in its
 * place: the engine leads no reader to a hidden page.
 */
#ifndef STMK_BACKING_H
#define STMK_BACKING_H

#include <linux/wait.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

/* A fault maps up to this many pages. It is a power of two, so that they share a page table. */
#define STMK_FAULT_AROUND	16

struct stmk_user;

/**
 * struct stmk_backing - one store's pages
 * @pages:       by their index. Where there is none, a value says that something may be mapped.
 * @mapping:     the members' mappings
 * @owner:       whose quota the pages count against
 * @nr_holes:    the values in @pages that stand for mapped zeros; guarded by the lock of @pages
 * @lost_holes:  zeros have been mapped where no value says so; guarded by that lock too
 * @removed:     the pages that wait to be unmapped and freed; guarded by that lock too
 * @stock:       cleared pages, ready to be added; guarded by that lock too
 * @debt:        pages that were charged beyond a cgroup's limit, if need be, since the last
 *		 allocation that could reclaim
 * @shower:      unmaps what is in the way of hidden pages
 * @nr_showings: how many times it has finished
 * @shown:       woken each time
 * @remover:     unmaps and frees @removed
 * @faults_lock: guards the next two
 * @faults:      the page faults under way, oldest first
 * @nr_faults:   how many have ever begun
 * @fault_ended: woken when one ends
 */
struct stmk_backing {
	struct xarray pages;
	struct address_space *mapping;
	struct stmk_user *owner;
	unsigned int nr_holes;
	bool lost_holes;
	struct list_head removed;
	struct list_head stock;
	unsigned int debt;
	struct work_struct shower;
	unsigned int nr_showings;
	wait_queue_head_t shown;
	struct work_struct remover;

	spinlock_t faults_lock;	/* see above */
	struct list_head faults;
	u64 nr_faults;
	wait_queue_head_t fault_ended;
};

/*
 * Between stmk_fault_begin() and stmk_fault_end(), no page near @index is freed or shown, and the
 * task must not sleep.
 */
struct stmk_fault {
	struct list_head link;
	unsigned long index;
	u64 number;
};

int stmk_backing_start(void);
void stmk_backing_stop(void);
void stmk_backing_init(struct stmk_backing *backing, struct address_space *mapping,
		       struct stmk_user *owner);
void stmk_backing_destroy(struct stmk_backing *backing);

void stmk_fault_begin(struct stmk_backing *backing, struct stmk_fault *fault, unsigned long index);
void stmk_fault_end(struct stmk_backing *backing, struct stmk_fault *fault);
struct page *stmk_backing_find(struct stmk_backing *backing, unsigned long index);
struct page *stmk_backing_find_or_zeros(struct stmk_backing *backing, unsigned long index);

#endif
