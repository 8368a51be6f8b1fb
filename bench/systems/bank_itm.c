// SPDX-License-Identifier: GPL-2.0
/* An array under GCC's transactional memory, which works between threads only. */
#include <stdlib.h>

#include "workloads/bank.h"

#define atomically __transaction_atomic

static __attribute__((transaction_pure, noinline)) void think(unsigned int ns)
{
	work(ns);
}

static void create(struct subject *subject, struct bank *bank)
{
	uint64_t *balances = allocate(bank->nr_accounts, sizeof(*balances));
	uint32_t i;

	/* Ask libitm for the method that lets writers run in parallel, not for one global lock. */
	setenv("ITM_DEFAULT_METHOD", "ml_wt", 0);
	for (i = 0; i < bank->nr_accounts; i++)
		balances[i] = i;
	bank->own = balances;
}

static void destroy(struct bank *bank)
{
	free(bank->own);
}

/* The array is private to the worker. Being "pure", this read of it is not instrumented. */
static __attribute__((transaction_pure)) uint32_t nth(const uint32_t *accounts, int i)
{
	return accounts[i];
}

static uint64_t lookup(struct worker *worker, const uint32_t *accounts)
{
	const uint64_t *balances = bank_of(worker)->own;
	uint64_t result;

	atomically {
		uint64_t sum = 0;

		for (int i = 0; i < LOOKUP_READS; i++)
			sum += balances[nth(accounts, i)];
		result = sum;
	}
	return result;
}

static void transfer(struct worker *worker, const struct transfer *transfer)
{
	uint64_t *balances = bank_of(worker)->own;
	uint64_t *from = &balances[transfer->from], *to = &balances[transfer->to];
	unsigned int think_ns = transfer->think_ns;

	atomically {
		uint64_t less = *from - COIN, more = *to + COIN;

		if (think_ns)
			think(think_ns);
		*from = less;
		*to = more;
	}
}

static uint64_t audit(struct worker *worker, uint64_t *copy)
{
	const uint64_t *balances = bank_of(worker)->own;
	uint32_t n = bank_of(worker)->nr_accounts;
	uint64_t result;

	atomically {
		uint64_t sum = 0;

		for (uint32_t i = 0; i < n; i++)
			sum += balances[i];
		result = sum;
	}
	/* Only bank_check() asks for a copy. No worker runs then, so it needs no transaction. */
	for (uint32_t i = 0; copy && i < n; i++)
		copy[i] = balances[i];
	return result;
}

const struct bank_ops bank_itm = {
	.create = create,
	.destroy = destroy,
	.lookup = lookup,
	.transfer = transfer,
	.audit = audit,
};
