// SPDX-License-Identifier: GPL-2.0
/* The five workloads on accounts, for any system. */
#include <stdlib.h>

#include "bank.h"

#define ACCOUNTS	100000
#define THINK_NS	20000

static const struct bank_ops *ops_of(const struct worker *worker)
{
	return worker->subject->system->bank;
}

void bank_create(struct subject *subject)
{
	struct bank *bank = allocate(1, sizeof(*bank));

	bank->nr_accounts = shrunk(ACCOUNTS);
	subject->state = bank;
	subject->system->bank->create(subject, bank);
}

void bank_destroy(struct subject *subject)
{
	subject->system->bank->destroy(subject->state);
}

static void attach(struct worker *worker)
{
	if (ops_of(worker)->attach)
		ops_of(worker)->attach(worker);
}

static void detach(struct worker *worker)
{
	if (ops_of(worker)->detach)
		ops_of(worker)->detach(worker);
}

static void audit(struct worker *worker, uint64_t *balances)
{
	uint64_t n = bank_of(worker)->nr_accounts;

	expect(ops_of(worker)->audit(worker, balances) == n * (n - 1) / 2);
}

/*
 * A transfer that was applied by halves changes the sum of the balances. One that was lost or
 * repeated does not, but it changes their sum weighted by account number.
 */
void bank_check(struct subject *subject)
{
	struct worker worker = { .subject = subject };
	uint32_t n = bank_of(&worker)->nr_accounts, i;
	uint64_t *balances = allocate(n, sizeof(*balances)), weighted = 0;

	attach(&worker);
	audit(&worker, balances);
	detach(&worker);
	for (i = 0; i < n; i++) {
		expect((uint32_t)balances[i] == i);
		weighted += (balances[i] - i) * i;
	}
	expect(weighted == subject->total.checksum);
	free(balances);
}

/* Picks a transfer and adds it to the checksum, so the caller must make it exactly once. */
void bank_pick_transfer(struct worker *worker, struct transfer *transfer)
{
	uint32_t n = bank_of(worker)->nr_accounts;
	uint32_t from = pick(worker, n), to = pick(worker, n - 1);

	to += to >= from;
	worker->tally.checksum += COIN * to - COIN * from;
	*transfer = (struct transfer){ .from = from, .to = to };
}

static void transfer(struct worker *worker, unsigned int think_ns, enum kind kind)
{
	struct transfer transfer;

	bank_pick_transfer(worker, &transfer);
	transfer.think_ns = think_ns;
	ops_of(worker)->transfer(worker, &transfer);
	count(worker, kind, 1);
}

void bank_transfer(struct worker *worker)
{
	transfer(worker, 0, MAIN);
}

static void think_step(struct worker *worker)
{
	transfer(worker, THINK_NS, MAIN);
}

static void lookup_step(struct worker *worker)
{
	uint32_t accounts[LOOKUP_READS], n = bank_of(worker)->nr_accounts, sum = 0;
	uint64_t random = worker->random;
	int i;

#pragma GCC unroll 8
	for (i = 0; i < LOOKUP_READS; i++) {
		accounts[i] = random_below(&random, n);
		sum += accounts[i];
	}
	worker->random = random;
	expect((uint32_t)ops_of(worker)->lookup(worker, accounts) == sum);
	count(worker, MAIN, 1);
}

static void mixed_step(struct worker *worker)
{
	if (pick(worker, 100) < 5)
		bank_transfer(worker);
	else
		lookup_step(worker);
}

static void audit_step(struct worker *worker)
{
	if (worker->id) {
		transfer(worker, 0, BESIDE);
		return;
	}
	audit(worker, NULL);
	count(worker, MAIN, 1);
}

#define BANK_WORKLOAD(fn) { \
	.create = bank_create, .attach = attach, .step = (fn), .detach = detach, \
	.check = bank_check, .destroy = bank_destroy, \
}

const struct workload_ops lookup_ops = BANK_WORKLOAD(lookup_step);
const struct workload_ops transfer_ops = BANK_WORKLOAD(bank_transfer);
const struct workload_ops mixed_ops = BANK_WORKLOAD(mixed_step);
const struct workload_ops think_ops = BANK_WORKLOAD(think_step);
const struct workload_ops audit_ops = BANK_WORKLOAD(audit_step);
