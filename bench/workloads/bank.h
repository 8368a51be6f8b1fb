/* SPDX-License-Identifier: GPL-2.0 */
/* Accounts of 8 bytes, as each system would keep them. */
#ifndef BENCH_BANK_H
#define BENCH_BANK_H

#include "harness/bench.h"

#define LOOKUP_READS	8

/*
 * Money moves in multiples of this. Each balance starts as its account's number, so its lower
 * half always holds that number, and a lookup can check what it read.
 */
#define COIN		(1ULL << 32)

struct bank {
	uint32_t nr_accounts;
	void *own;	/* private to the system that keeps the accounts */
};

struct transfer {
	uint32_t from;
	uint32_t to;
	unsigned int think_ns;	/* between the reads and the writes */
};

/* At first each balance is the account's number. @attach and @detach may be NULL. */
struct bank_ops {
	void (*create)(struct subject *subject, struct bank *bank);
	void (*destroy)(struct bank *bank);
	void (*attach)(struct worker *worker);
	void (*detach)(struct worker *worker);
	/* Each of these is one transaction. @lookup returns the sum of LOOKUP_READS balances. */
	uint64_t (*lookup)(struct worker *worker, const uint32_t *accounts);
	void (*transfer)(struct worker *worker, const struct transfer *transfer);
	/* Returns the sum of all balances, and copies them to @balances unless that is NULL. */
	uint64_t (*audit)(struct worker *worker, uint64_t *balances);
};

extern const struct bank_ops bank_stmk, bank_mutex, bank_rwlock, bank_lmdb, bank_sqlite, bank_itm;

/* For workloads that are built on these. */
void bank_create(struct subject *subject);
void bank_check(struct subject *subject);
void bank_destroy(struct subject *subject);
void bank_pick_transfer(struct worker *worker, struct transfer *transfer);
void bank_transfer(struct worker *worker);

static inline struct bank *bank_of(const struct worker *worker)
{
	return worker->subject->state;
}

#endif /* BENCH_BANK_H */
