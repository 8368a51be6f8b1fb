// SPDX-License-Identifier: MIT
/* Keeps track of regions and handles. No hook runs while the lock here is held. */
#include <pthread.h>

#include "core/tx.h"
#include "run/lifetime.h"
#include "run/registry.h"
#include "util/thread.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static CDS_LIST_HEAD(regions);
static uint64_t last_serial;
static pthread_key_t exit_key;
static int init_error;

static void destroy_handle(struct stmk_tx *tx)
{
	stmk_handles_remove(tx);
	stmk_tx_detach(tx);
	stmk_tx_free(tx);
}

static void index_kept(void)
{
	stmk_index_extend(&stmk_thread.index, stmk_thread.kept.at, sizeof(struct stmk_kept),
			  stmk_thread.kept.len);
}

/* Forgets the handles that this thread keeps, without closing them. */
static void forget_kept(void)
{
	struct stmk_thread *self = &stmk_thread;

	free(self->kept.at);
	free(self->index.places);
	*self = (struct stmk_thread){
		.stack = self->stack,
		.stack_size = self->stack_size,
		.others = self->others,
	};
}

/*
 * Frees the handles that this thread keeps for regions that have been closed. One that is held may
 * be in use by a fiber on another thread, unless this thread is @closing its region.
 * Needs the lock.
 */
static void prune_kept(uint64_t closing)
{
	struct stmk_thread *self = &stmk_thread;
	struct stmk_tx *tx;
	size_t i = self->kept.len;

	while (i--) {
		tx = self->kept.at[i].tx;
		if (tx->region || (self->kept.at[i].serial != closing && stmk_tx_is_held(tx)))
			continue;
		if (tx == self->handle) {
			self->serial = 0;
			WRITE_ONCE(self->handle, NULL);
		}
		self->kept.at[i] = self->kept.at[--self->kept.len];
		stmk_index_empty(&self->index);
		destroy_handle(tx);
	}
	index_kept();
	if (!self->kept.len)
		forget_kept();
}

static void before_fork(void)
{
	/* In the child, this thread will look like the first, whichever it is. */
	stmk_thread_estimate_stack();
	pthread_mutex_lock(&lock);
}

static void after_fork_in_parent(void)
{
	pthread_mutex_unlock(&lock);
}

/* The child has no slots. stmk_run()'s handles stay allocated: a body may be running on one. */
static void after_fork_in_child(void)
{
	struct stmk_region *region;
	struct stmk_tx *tx;

	stmk_forks++;
	stmk_handles_forked();
	cds_list_for_each_entry(tx, &stmk_handles, life.link)
		stmk_tx_disown(tx);
	cds_list_for_each_entry(region, &regions, link)
		region->dead = region->backend->in_process;
	forget_kept();
	pthread_mutex_unlock(&lock);
}

static void thread_exits(void *unused __attribute__((unused)))
{
	struct stmk_tx *tx;
	size_t i;

	pthread_mutex_lock(&lock);
	WRITE_ONCE(stmk_thread.handle, NULL);
	for (i = 0; i < stmk_thread.kept.len; i++) {
		tx = stmk_thread.kept.at[i].tx;
		/* A fiber that is using it may go on in another thread. */
		if (stmk_tx_is_held(tx))
			WRITE_ONCE(tx->life.spare, true);
		else
			destroy_handle(tx);
	}
	pthread_mutex_unlock(&lock);
	forget_kept();
}

static void init_once(void)
{
	init_error = stmk_thread_init() ?: pthread_key_create(&exit_key, thread_exits) ?:
		     pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

int stmk_registry_init(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, init_once);
	return init_error ? -ENOMEM : 0;
}

void stmk_registry_add_region(struct stmk_region *region)
{
	pthread_mutex_lock(&lock);
	region->serial = ++last_serial;
	cds_list_add(&region->link, &regions);
	pthread_mutex_unlock(&lock);
}

/*
 * Cuts all the region's handles off. Those that the program opened give -EBADF until it closes
 * them. A handle that another thread keeps for stmk_run() is only emptied, because that thread may
 * look at it at any time. It frees the handle later.
 */
void stmk_registry_remove_region(struct stmk_region *region)
{
	struct stmk_tx *tx, *next;

	pthread_mutex_lock(&lock);
	cds_list_del(&region->link);
	cds_list_for_each_entry_safe(tx, next, &stmk_handles, life.link) {
		/* A fiber was still using this one when its region closed and its thread exited. */
		if (!tx->region && tx->life.spare && !stmk_tx_is_held(tx)) {
			destroy_handle(tx);
			continue;
		}
		if (tx->region != region)
			continue;
		stmk_tx_detach(tx);
		if (tx->life.spare)
			destroy_handle(tx);
		else if (tx->life.of_thread && !stmk_tx_is_held(tx))
			stmk_tx_empty(tx);
	}
	prune_kept(region->serial);
	pthread_mutex_unlock(&lock);
}

void stmk_registry_add_handle(struct stmk_tx *tx)
{
	pthread_mutex_lock(&lock);
	stmk_handles_add(tx);
	pthread_mutex_unlock(&lock);
}

void stmk_registry_remove_handle(struct stmk_tx *tx)
{
	pthread_mutex_lock(&lock);
	stmk_handles_remove(tx);
	stmk_tx_detach(tx);
	pthread_mutex_unlock(&lock);
}

static int keep(struct stmk_tx *tx)
{
	struct stmk_thread *self = &stmk_thread;

	if (pthread_setspecific(exit_key, self) || stmk_array_reserve(&self->kept, 1) ||
	    stmk_index_reserve(&self->index, self->kept.len + 1))
		return -ENOMEM;
	tx->life.of_thread = true;
	WRITE_ONCE(tx->life.thread, self);
	self->kept.at[self->kept.len++] = (struct stmk_kept){ tx->region->serial, tx };
	index_kept();
	return 0;
}

int stmk_thread_handle(struct stmk_region *region, struct stmk_tx **tx)
{
	size_t i = stmk_index_find(&stmk_thread.index, stmk_thread.kept.at,
				   sizeof(struct stmk_kept), region->serial);
	int err;

	if (i != STMK_INDEX_NONE) {
		*tx = stmk_thread.kept.at[i].tx;
		return 0;
	}
	err = stmk_tx_open(region, tx);
	if (err)
		return err;
	pthread_mutex_lock(&lock);
	prune_kept(0);
	err = keep(*tx);
	pthread_mutex_unlock(&lock);
	if (err)
		stmk_tx_close(*tx);
	return err;
}

static bool take_if_spare(struct stmk_tx *tx, void *region)
{
	/* The acquire pairs with the release in stmk_spare_handle(). */
	return READ_ONCE(tx->region) == region && smp_load_acquire(&tx->life.spare) &&
	       !stmk_tx_is_held(tx) && __sync_bool_compare_and_swap(&tx->life.holds, 0, 1);
}

int stmk_spare_handle(struct stmk_region *region, struct stmk_tx **tx)
{
	int err;

	*tx = stmk_handles_walk(take_if_spare, region);
	if (*tx)
		return 0;
	err = stmk_tx_open(region, tx);
	if (err)
		return err;
	(*tx)->life.of_thread = true;
	stmk_tx_hold(*tx);
	/* Pairs with the acquire in take_if_spare(), which must see the hold. */
	smp_store_release(&(*tx)->life.spare, true);
	return 0;
}
