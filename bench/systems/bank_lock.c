// SPDX-License-Identifier: GPL-2.0
/* An array in shared memory, behind one robust mutex or one rwlock. */
#include <pthread.h>
#include <string.h>

#include "workloads/bank.h"

/* Each lock has a cache line to itself. */
struct vault {
	pthread_mutex_t mutex;
	char pad[128 - sizeof(pthread_mutex_t)];
	pthread_rwlock_t rwlock;
	uint64_t balances[] __attribute__((aligned(128)));
};

static size_t vault_size(const struct bank *bank)
{
	return sizeof(struct vault) + bank->nr_accounts * sizeof(uint64_t);
}

static void create(struct subject *subject, struct bank *bank)
{
	struct vault *vault = share(vault_size(bank));
	pthread_rwlockattr_t rwlock;
	pthread_mutexattr_t mutex;
	uint32_t i;

	pthread_mutexattr_init(&mutex);
	pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&mutex, PTHREAD_MUTEX_ROBUST);
	expect(!pthread_mutex_init(&vault->mutex, &mutex));
	pthread_rwlockattr_init(&rwlock);
	pthread_rwlockattr_setpshared(&rwlock, PTHREAD_PROCESS_SHARED);
	expect(!pthread_rwlock_init(&vault->rwlock, &rwlock));
	for (i = 0; i < bank->nr_accounts; i++)
		vault->balances[i] = i;
	bank->own = vault;
}

static void destroy(struct bank *bank)
{
	unshare_memory(bank->own, vault_size(bank));
}

static inline struct vault *lock(struct worker *worker, bool write)
{
	struct vault *vault = bank_of(worker)->own;

	if (worker->subject->system->bank == &bank_mutex)
		expect(!pthread_mutex_lock(&vault->mutex));
	else if (write)
		expect(!pthread_rwlock_wrlock(&vault->rwlock));
	else
		expect(!pthread_rwlock_rdlock(&vault->rwlock));
	return vault;
}

static inline void unlock(struct worker *worker, struct vault *vault)
{
	if (worker->subject->system->bank == &bank_mutex)
		pthread_mutex_unlock(&vault->mutex);
	else
		pthread_rwlock_unlock(&vault->rwlock);
}

static uint64_t lookup(struct worker *worker, const uint32_t *accounts)
{
	struct vault *vault = lock(worker, false);
	uint64_t sum = 0;
	int i;

#pragma GCC unroll 8
	for (i = 0; i < LOOKUP_READS; i++)
		sum += vault->balances[accounts[i]];
	unlock(worker, vault);
	return sum;
}

static void transfer(struct worker *worker, const struct transfer *transfer)
{
	struct vault *vault = lock(worker, true);

	if (transfer->think_ns)
		work(transfer->think_ns);
	vault->balances[transfer->from] -= COIN;
	vault->balances[transfer->to] += COIN;
	unlock(worker, vault);
}

static uint64_t audit(struct worker *worker, uint64_t *balances)
{
	uint32_t n = bank_of(worker)->nr_accounts, i;
	struct vault *vault = lock(worker, false);
	uint64_t sum = 0;

	for (i = 0; i < n; i++)
		sum += vault->balances[i];
	if (balances)
		memcpy(balances, vault->balances, n * sizeof(*balances));
	unlock(worker, vault);
	return sum;
}

#define LOCK_OPS { \
	.create = create, .destroy = destroy, .lookup = lookup, .transfer = transfer, \
	.audit = audit, \
}

const struct bank_ops bank_mutex = LOCK_OPS;
const struct bank_ops bank_rwlock = LOCK_OPS;
