// SPDX-License-Identifier: GPL-2.0
/* An object for each account, and an array of their refs. */
#include <stdlib.h>

#include "workloads/bank.h"

#define AUDIT_BATCH	64

struct lookup {
	stmk_ref refs[LOOKUP_READS];
	uint64_t sum;
};

struct move {
	stmk_ref from;
	stmk_ref to;
	unsigned int think_ns;
};

struct audit {
	const struct bank *bank;
	uint64_t *balances;
	uint64_t sum;
};

static void fill(void *object, size_t index)
{
	*(uint64_t *)object = index;
}

static void create(struct subject *subject, struct bank *bank)
{
	bank->own = allocate(bank->nr_accounts, sizeof(stmk_ref));
	objects_create(subject, bank->own, bank->nr_accounts, sizeof(uint64_t), fill);
}

static void destroy(struct bank *bank)
{
	free(bank->own);
}

static int lookup_body(struct stmk_tx *tx, void *arg)
{
	struct lookup *lookup = arg;
	const void *balances[LOOKUP_READS];
	uint64_t sum = 0;
	int i, err = stmk_read_many(tx, lookup->refs, LOOKUP_READS, sizeof(sum), balances);

	if (err)
		return err;
#pragma GCC unroll 8
	for (i = 0; i < LOOKUP_READS; i++)
		sum += *(const uint64_t *)balances[i];
	lookup->sum = sum;
	return 0;
}

static int lookup_each_body(struct stmk_tx *tx, void *arg)
{
	struct lookup *lookup = arg;
	const uint64_t *balance;
	uint64_t sum = 0;
	int i;

	for (i = 0; i < LOOKUP_READS; i++) {
		balance = stmk_read(tx, lookup->refs[i], sizeof(*balance));
		if (!balance)
			return stmk_error(tx);
		sum += *balance;
	}
	lookup->sum = sum;
	return 0;
}

static uint64_t lookup(struct worker *worker, const uint32_t *accounts)
{
	const stmk_ref *refs = bank_of(worker)->own;
	struct lookup lookup;
	int i;

#pragma GCC unroll 8
	for (i = 0; i < LOOKUP_READS; i++)
		lookup.refs[i] = refs[accounts[i]];
	run_reader(worker, worker->subject->workload->size ? lookup_each_body : lookup_body,
		   &lookup);
	return lookup.sum;
}

static int transfer_body(struct stmk_tx *tx, void *arg)
{
	const struct move *move = arg;
	uint64_t *from = stmk_modify(tx, move->from, sizeof(*from));
	uint64_t *to = stmk_modify(tx, move->to, sizeof(*to));

	if (!from || !to)
		return stmk_error(tx);
	if (move->think_ns)
		work(move->think_ns);
	*from -= COIN;
	*to += COIN;
	return 0;
}

static void transfer(struct worker *worker, const struct transfer *transfer)
{
	const stmk_ref *refs = bank_of(worker)->own;
	struct move move = { refs[transfer->from], refs[transfer->to], transfer->think_ns };

	run_writer(worker, transfer_body, &move);
}

static int audit_body(struct stmk_tx *tx, void *arg)
{
	struct audit *audit = arg;
	const stmk_ref *refs = audit->bank->own;
	uint32_t left = audit->bank->nr_accounts, done, n, i;
	const void *balances[AUDIT_BATCH];
	uint64_t sum = 0;

	for (done = 0; left; done += n, left -= n) {
		n = left < AUDIT_BATCH ? left : AUDIT_BATCH;
		if (stmk_read_many(tx, refs + done, n, sizeof(sum), balances))
			return stmk_error(tx);
		for (i = 0; i < n; i++)
			sum += *(const uint64_t *)balances[i];
		for (i = 0; audit->balances && i < n; i++)
			audit->balances[done + i] = *(const uint64_t *)balances[i];
	}
	audit->sum = sum;
	return 0;
}

static uint64_t audit(struct worker *worker, uint64_t *balances)
{
	struct audit audit = { .bank = bank_of(worker), .balances = balances };

	/* Only the untimed check asks for @balances. It takes a snapshot, which is quickest. */
	run_as(worker, balances ? STMK_SNAPSHOT : worker->subject->system->read_mode, audit_body,
	       &audit);
	return audit.sum;
}

const struct bank_ops bank_stmk = {
	.create = create,
	.destroy = destroy,
	.lookup = lookup,
	.transfer = transfer,
	.audit = audit,
};
