// SPDX-License-Identifier: MIT
/* A thread finds its handle under RCU. All else takes the lock, under which no hook runs. */
#include <pthread.h>
#include <string.h>
#include <urcu/urcu-bp.h>

#include "cancel.h"
#include "registry.h"
#include "tx.h"

struct stmk_threads {
	size_t len;
	struct stmk_tx *at[];
};

__thread struct stmk_thread stmk_thread __attribute__((tls_model("initial-exec")));
unsigned long stmk_forks;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static CDS_LIST_HEAD(regions);
static CDS_LIST_HEAD(handles);
static STMK_DECLARE_ARRAY(bool, numbers_taken);
static uint64_t last_serial;
static pthread_key_t exit_key;
static int init_error;

static void before_fork(void)
{
	pthread_mutex_lock(&lock);
	urcu_bp_before_fork();
}

static void after_fork_in_parent(void)
{
	urcu_bp_after_fork_parent();
	pthread_mutex_unlock(&lock);
}

/* The child has no slots. stmk_run()'s handles stay allocated: a body may be running on one. */
static void after_fork_in_child(void)
{
	struct stmk_region *region;
	struct stmk_tx *tx;

	urcu_bp_after_fork_child();
	stmk_forks++;
	cds_list_for_each_entry(tx, &handles, link)
		stmk_tx_disown(tx);
	cds_list_for_each_entry(region, &regions, link) {
		region->dead = region->env;
		free(region->threads);
		region->threads = NULL;
	}
	numbers_taken.len = 0;
	stmk_thread = (struct stmk_thread){};
	pthread_mutex_unlock(&lock);
}

/* Takes the exiting thread's next handle out of its region's table. */
static struct stmk_tx *take_handle(size_t index)
{
	struct stmk_region *region;
	struct stmk_tx *tx;

	cds_list_for_each_entry(region, &regions, link) {
		tx = region->threads && index < region->threads->len ? region->threads->at[index] :
								       NULL;
		if (tx) {
			region->threads->at[index] = NULL;
			return tx;
		}
	}
	return NULL;
}

static void thread_exits(void *unused __attribute__((unused)))
{
	struct stmk_tx *tx;

	if (!stmk_thread.number)
		return;
	pthread_mutex_lock(&lock);
	while ((tx = take_handle(stmk_thread.number - 1))) {
		cds_list_del(&tx->link);
		stmk_tx_detach(tx);
		stmk_tx_free(tx);
	}
	numbers_taken.at[stmk_thread.number - 1] = false;
	pthread_mutex_unlock(&lock);
	stmk_thread = (struct stmk_thread){};
}

static void init_once(void)
{
	init_error = pthread_key_create(&exit_key, thread_exits) ?:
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

/* The callers' own handles give -EBADF from now on, until they close them. */
void stmk_registry_remove_region(struct stmk_region *region)
{
	struct stmk_tx *tx, *next;

	pthread_mutex_lock(&lock);
	cds_list_del(&region->link);
	cds_list_for_each_entry_safe(tx, next, &handles, link) {
		if (tx->region != region)
			continue;
		stmk_tx_detach(tx);
		if (tx->of_thread) {
			cds_list_del(&tx->link);
			stmk_tx_free(tx);
		}
	}
	free(region->threads);
	pthread_mutex_unlock(&lock);
}

void stmk_registry_add_handle(struct stmk_tx *tx)
{
	pthread_mutex_lock(&lock);
	cds_list_add(&tx->link, &handles);
	pthread_mutex_unlock(&lock);
}

void stmk_registry_remove_handle(struct stmk_tx *tx)
{
	pthread_mutex_lock(&lock);
	cds_list_del(&tx->link);
	stmk_tx_detach(tx);
	pthread_mutex_unlock(&lock);
}

static int take_number(void)
{
	size_t i = 0;

	while (i < numbers_taken.len && numbers_taken.at[i])
		i++;
	if (pthread_setspecific(exit_key, &stmk_thread) ||
	    (i == numbers_taken.len && !stmk_array_push(&numbers_taken)))
		return -ENOMEM;
	numbers_taken.at[i] = true;
	stmk_thread.number = i + 1;
	return 0;
}

static int grow_table(struct stmk_region *region, size_t len)
{
	STMK_NO_CANCEL();
	struct stmk_threads *old = region->threads, *new;

	new = calloc(1, sizeof(*new) + len * sizeof(new->at[0]));
	if (!new)
		return -ENOMEM;
	new->len = len;
	if (old)
		memcpy(new->at, old->at, old->len * sizeof(new->at[0]));
	rcu_assign_pointer(region->threads, new);
	if (old)
		urcu_bp_synchronize_rcu();
	free(old);
	return 0;
}

static int open_handle(struct stmk_region *region, struct stmk_tx **tx)
{
	int err = stmk_tx_open(region, tx);

	if (err)
		return err;
	pthread_mutex_lock(&lock);
	err = stmk_thread.number ? 0 : take_number();
	if (!err && (!region->threads || region->threads->len < stmk_thread.number))
		err = grow_table(region, 4 * stmk_thread.number);
	if (!err) {
		region->threads->at[stmk_thread.number - 1] = *tx;
		(*tx)->of_thread = true;
	}
	pthread_mutex_unlock(&lock);
	if (err)
		stmk_tx_close(*tx);
	return err;
}

int stmk_registry_find_handle(struct stmk_region *region)
{
	const struct stmk_threads *threads;
	struct stmk_tx *tx = NULL;
	int err;

	urcu_bp_read_lock();
	threads = rcu_dereference(region->threads);
	if (threads && stmk_thread.number - 1 < threads->len)
		tx = threads->at[stmk_thread.number - 1];
	urcu_bp_read_unlock();
	err = tx ? 0 : open_handle(region, &tx);
	if (err)
		return err;
	stmk_thread.serial = region->serial;
	stmk_thread.handle = tx;
	return 0;
}
