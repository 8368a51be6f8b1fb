// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "module.h"
#include "user.h"

/* A page that members may not see yet, and one whose place the shower is unmapping now. */
#define HIDDEN		XA_MARK_0
#define SHOWING		XA_MARK_1

/* Stands where zeros may be mapped. Any other value stands for a removed page. */
#define HOLE		xa_mk_value(0)
/* Past this many, holes are no longer noted, and every new page starts out hidden. */
#define HOLES_MAX	1024
#define DEBT_MAX	256
/* The longest run of pages that is unmapped at once. */
#define RUN_MAX		512

#define PAGE_NOWAIT	(GFP_NOWAIT | __GFP_ACCOUNT | __GFP_NOWARN | __GFP_ZERO)

static struct page *zeros;
/* Commits wait for this work, so it must not queue behind collections. */
static struct workqueue_struct *unmapping;

int stmk_backing_start(void)
{
	zeros = alloc_page(GFP_KERNEL | __GFP_ZERO);
	if (!zeros)
		return -ENOMEM;
	unmapping = alloc_workqueue("stmk-unmap", WQ_UNBOUND | WQ_HIGHPRI, 0);
	if (unmapping)
		return 0;
	__free_page(zeros);
	return -ENOMEM;
}

void stmk_backing_stop(void)
{
	destroy_workqueue(unmapping);
	__free_page(zeros);
}

void stmk_fault_begin(struct stmk_backing *backing, struct stmk_fault *fault, unsigned long index)
{
	/* Unmapping waits for faults, and a commit may wait for that. */
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_disable();
	fault->index = index;
	spin_lock(&backing->faults_lock);
	fault->number = backing->nr_faults++;
	list_add_tail(&fault->link, &backing->faults);
	spin_unlock(&backing->faults_lock);
}

void stmk_fault_end(struct stmk_backing *backing, struct stmk_fault *fault)
{
	spin_lock(&backing->faults_lock);
	list_del(&fault->link);
	spin_unlock(&backing->faults_lock);
	if (wq_has_sleeper(&backing->fault_ended))
		wake_up_all(&backing->fault_ended);
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_enable();
}

/* Whether a fault numbered below @before may be about to map a page from @first to @last. */
static bool is_faulting(struct stmk_backing *backing, unsigned long first, unsigned long last,
			u64 before)
{
	const struct stmk_fault *fault;
	bool found = false;

	spin_lock(&backing->faults_lock);
	list_for_each_entry(fault, &backing->faults, link)
		found |= fault->number < before && fault->index + STMK_FAULT_AROUND > first &&
			 fault->index < last + STMK_FAULT_AROUND;
	spin_unlock(&backing->faults_lock);
	return found;
}

/* Call after changing @pages. No process then has, or can get, what was there before. */
static void unmap(struct stmk_backing *backing, unsigned long first, unsigned long last)
{
	u64 now;

	spin_lock(&backing->faults_lock);
	now = backing->nr_faults;
	spin_unlock(&backing->faults_lock);
	wait_event_idle(backing->fault_ended, !is_faulting(backing, first, last, now));
	unmap_mapping_range(backing->mapping, (loff_t)first << PAGE_SHIFT,
			    (loff_t)(last - first + 1) << PAGE_SHIFT, 1);
}

/* Within a fault. */
struct page *stmk_backing_find(struct stmk_backing *backing, unsigned long index)
{
	struct page *page = xa_load(&backing->pages, index);

	return xa_is_value(page) ? NULL : page;
}

static void note_hole(struct stmk_backing *backing, unsigned long index)
{
	if (backing->nr_holes < HOLES_MAX &&
	    !xa_is_err(__xa_store(&backing->pages, index, HOLE, STMK_GFP_LOCKED)))
		backing->nr_holes++;
	else
		backing->lost_holes = true;
}

/* Within a fault. Readers follow stale links, so where there is no page they get zeros. */
struct page *stmk_backing_find_or_zeros(struct stmk_backing *backing, unsigned long index)
{
	struct page *page = stmk_backing_find(backing, index);

	if (page)
		return page;
	xa_lock(&backing->pages);
	page = stmk_backing_find(backing, index);
	if (!page && xa_load(&backing->pages, index) != HOLE)
		note_hole(backing, index);
	xa_unlock(&backing->pages);
	return page ?: zeros;
}

/* Marks a run of hidden pages as SHOWING. Returns false if there is none. */
static bool start_showing(struct xarray *pages, unsigned long *first, unsigned long *last)
{
	bool found;

	xa_lock(pages);
	*first = 0;
	found = xa_find(pages, first, ULONG_MAX, HIDDEN);
	for (*last = *first; found; ++*last) {
		__xa_set_mark(pages, *last, SHOWING);
		if (*last - *first == RUN_MAX || !xa_get_mark(pages, *last + 1, HIDDEN))
			break;
	}
	xa_unlock(pages);
	return found;
}

static void show(struct work_struct *work)
{
	struct stmk_backing *backing = container_of(work, struct stmk_backing, shower);
	struct xarray *pages = &backing->pages;
	unsigned long index, last;

	while (start_showing(pages, &index, &last)) {
		unmap(backing, index, last);
		xa_lock(pages);
		/* A page that was replaced meanwhile has lost its mark, and stays hidden. */
		for (; index <= last; index++) {
			if (xa_get_mark(pages, index, SHOWING))
				__xa_clear_mark(pages, index, HIDDEN);
			__xa_clear_mark(pages, index, SHOWING);
		}
		xa_unlock(pages);
		cond_resched();
	}
	WRITE_ONCE(backing->nr_showings, backing->nr_showings + 1);
	wake_up_all(&backing->shown);
}

/* What stands in a removed page's place until it is unmapped. It is never the same as HOLE. */
static void *tombstone(struct page *page)
{
	return xa_mk_value(page_to_pfn(page) + 1);
}

static void free_pages_in(struct list_head *list)
{
	struct page *page, *next;

	list_for_each_entry_safe(page, next, list, lru) {
		set_page_private(page, 0);
		__free_page(page);
		cond_resched();
	}
}

/* Unmaps and frees the first run of adjacent pages in @list. Each has its index as its private. */
static void remove_run(struct stmk_backing *backing, struct list_head *list)
{
	unsigned long first = page_private(list_first_entry(list, struct page, lru)), count = 0;
	struct page *page, *next;
	LIST_HEAD(run);

	list_for_each_entry_safe(page, next, list, lru) {
		if (page_private(page) != first + count || count == RUN_MAX)
			break;
		list_move_tail(&page->lru, &run);
		count++;
	}
	unmap(backing, first, first + count - 1);
	list_for_each_entry(page, &run, lru)
		xa_cmpxchg(&backing->pages, page_private(page), tombstone(page), NULL, 0);
	free_pages_in(&run);
	stmk_user_uncharge(backing->owner, count);
}

static void take_list(struct stmk_backing *backing, struct list_head *from, struct list_head *to)
{
	xa_lock(&backing->pages);
	list_splice_init(from, to);
	xa_unlock(&backing->pages);
}

static void remove(struct work_struct *work)
{
	struct stmk_backing *backing = container_of(work, struct stmk_backing, remover);
	LIST_HEAD(removed);

	take_list(backing, &backing->removed, &removed);
	while (!list_empty(&removed))
		remove_run(backing, &removed);
}

static struct page *new_page(struct stmk_backing *backing, unsigned int flags)
{
	struct page *page;

	xa_lock(&backing->pages);
	page = list_first_entry_or_null(&backing->stock, struct page, lru);
	if (page)
		list_del(&page->lru);
	xa_unlock(&backing->pages);
	if (page || flags & STMK_PAGE_STOCKED)
		return page;
	page = alloc_page(PAGE_NOWAIT);
	/* A cgroup full of page cache is always at its limit, and yet has room after reclaim. */
	if (page || !(flags & STMK_PAGE_URGENT) || READ_ONCE(backing->debt) >= DEBT_MAX)
		return page;
	WRITE_ONCE(backing->debt, READ_ONCE(backing->debt) + 1);
	return alloc_page(STMK_GFP_LOCKED | __GFP_ZERO);
}

static int insert(struct stmk_backing *backing, unsigned long index, struct page *page)
{
	void *old;

	xa_lock(&backing->pages);
	old = __xa_store(&backing->pages, index, page, STMK_GFP_LOCKED);
	backing->nr_holes -= old == HOLE;
	if (!xa_is_err(old) && (old || backing->lost_holes)) {
		__xa_set_mark(&backing->pages, index, HIDDEN);
		queue_work(unmapping, &backing->shower);
	}
	xa_unlock(&backing->pages);
	return xa_err(old);
}

void *stmk_env_add_page(struct stmk_env *env, unsigned long index, unsigned int flags)
{
	struct stmk_backing *backing = &env->backing;
	int err = stmk_user_charge(backing->owner, 1, flags & STMK_PAGE_GROWS);
	struct page *page;

	if (err)
		return ERR_PTR(err);
	page = new_page(backing, flags);
	err = page ? insert(backing, index, page) : -EAGAIN;
	if (!err)
		return page_address(page);
	if (page)
		__free_page(page);
	stmk_user_uncharge(backing->owner, 1);
	return ERR_PTR(err);
}

void stmk_env_remove_pages(struct stmk_env *env, unsigned long index, unsigned long count)
{
	struct stmk_backing *backing = &env->backing;
	struct page *page;

	xa_lock(&backing->pages);
	for (; count; count--, index++) {
		page = xa_load(&backing->pages, index);
		/* Replacing an entry takes no memory. */
		__xa_store(&backing->pages, index, tombstone(page), 0);
		__xa_clear_mark(&backing->pages, index, HIDDEN);
		__xa_clear_mark(&backing->pages, index, SHOWING);
		set_page_private(page, index);
		list_add_tail(&page->lru, &backing->removed);
	}
	xa_unlock(&backing->pages);
	queue_work(unmapping, &backing->remover);
}

/* Under the lock of the array, so that a page found unmarked has been unmapped by then. */
bool stmk_env_hides(struct stmk_env *env, unsigned long index, unsigned long count)
{
	struct xarray *pages = &env->backing.pages;
	bool hidden;

	xa_lock(pages);
	hidden = xa_find(pages, &index, index + count - 1, HIDDEN);
	xa_unlock(pages);
	return hidden;
}

int stmk_env_stock(struct stmk_env *env, unsigned long count)
{
	struct stmk_backing *backing = &env->backing;
	struct page *page;
	LIST_HEAD(pages);

	/* An allocation that may sleep brings the caller's cgroup back under its limit. */
	if (!count && !READ_ONCE(backing->debt))
		return 0;
	for (count = max(count, 1UL); count; count--) {
		page = alloc_page(STMK_GFP | __GFP_ZERO);
		if (!page) {
			free_pages_in(&pages);
			return -ENOMEM;
		}
		list_add(&page->lru, &pages);
	}
	take_list(backing, &pages, &backing->stock);
	WRITE_ONCE(backing->debt, 0);
	return 0;
}

void stmk_env_show_pages(struct stmk_env *env)
{
	struct stmk_backing *backing = &env->backing;
	unsigned int seen = READ_ONCE(backing->nr_showings);

	/* A page that is hidden keeps the shower queued or running, so a wake-up will come. */
	wait_event_killable(backing->shown, !xa_marked(&backing->pages, HIDDEN) ||
			    READ_ONCE(backing->nr_showings) != seen);
}

static void release(struct stmk_backing *backing)
{
	LIST_HEAD(stock);

	take_list(backing, &backing->stock, &stock);
	free_pages_in(&stock);
	flush_work(&backing->remover);
}

void stmk_env_release_pages(struct stmk_env *env)
{
	release(&env->backing);
}

void stmk_backing_init(struct stmk_backing *backing, struct address_space *mapping,
		       struct stmk_user *owner)
{
	xa_init_flags(&backing->pages, XA_FLAGS_ACCOUNT);
	backing->mapping = mapping;
	backing->owner = owner;
	INIT_LIST_HEAD(&backing->removed);
	INIT_LIST_HEAD(&backing->stock);
	INIT_WORK(&backing->shower, show);
	init_waitqueue_head(&backing->shown);
	INIT_WORK(&backing->remover, remove);
	spin_lock_init(&backing->faults_lock);
	INIT_LIST_HEAD(&backing->faults);
	init_waitqueue_head(&backing->fault_ended);
}

/* Nothing maps the store any more, and the engine has gone. */
void stmk_backing_destroy(struct stmk_backing *backing)
{
	unsigned long index, count = 0;
	struct page *page;

	cancel_work_sync(&backing->shower);
	release(backing);
	xa_for_each(&backing->pages, index, page) {
		if (xa_is_value(page))
			continue;
		__free_page(page);
		count++;
		cond_resched();
	}
	xa_destroy(&backing->pages);
	stmk_user_uncharge(backing->owner, count);
}
