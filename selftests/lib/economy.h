/* SPDX-License-Identifier: GPL-2.0 */
/* A region's worth of data with many invariants, and random transactions that keep them. */
#ifndef ECONOMY_H
#define ECONOMY_H

#include <stdbool.h>
#include <stmk.h>

#define ECONOMY_MEMBERS		8
#define ECONOMY_ACCOUNTS	256
#define ECONOMY_LINKS		32
#define ECONOMY_TOKENS		200
#define ECONOMY_SHELVES		16

/**
 * struct economy - the objects, and what is always true of them
 * @accounts: they sum to 0
 * @guards:   at least one is not 0, which a write skew would break
 * @twins:    always equal, and written without being read
 * @links:    each is null, or has a node that is filled with its size's low byte
 * @total:    the sum of the nodes' sizes, kept by adds
 * @ledgers:  how many transactions each member has committed
 * @shelves:  each leads to a stack of parcels, which are there to fill the region
 * @loads:    the sum of the parcels' sizes on each shelf
 * @hash:     holds tokens; each token is in exactly one of the three containers
 * @map:      holds tokens
 * @queue:    holds tokens
 * @broken:   an attempt that had to be opaque saw one of the above fail
 */
struct economy {
	stmk_ref accounts[ECONOMY_ACCOUNTS];
	stmk_ref guards[2];
	stmk_ref twins[2];
	stmk_ref links[ECONOMY_LINKS];
	stmk_ref total;
	stmk_ref ledgers[ECONOMY_MEMBERS];
	stmk_ref shelves[ECONOMY_SHELVES];
	stmk_ref loads[ECONOMY_SHELVES];
	stmk_ref hash;
	stmk_ref map;
	stmk_ref queue;
	bool broken;
};

/* The argument of one transaction. All its attempts make the same choices, drawn from @seed. */
struct economy_turn {
	struct economy *economy;
	unsigned int member;
	unsigned int mode;
	uint64_t seed;
};

/* These are bodies that take a struct economy_turn. They return -EDOM if an invariant fails. */
int economy_create(struct stmk_tx *tx, void *turn);
/* The shelves must be empty by now. */
int economy_destroy(struct stmk_tx *tx, void *turn);
/* Makes one change and counts it in the member's ledger. It may wait in stmk_retry(). */
int economy_change(struct stmk_tx *tx, void *turn);
/*
 * economy_stock() adds a parcel of up to 64 KiB. economy_evict() frees one, or returns -ENODATA
 * if there is none. They too count in the member's ledger.
 */
int economy_stock(struct stmk_tx *tx, void *turn);
int economy_evict(struct stmk_tx *tx, void *turn);
/* economy_glance() checks two invariants, picked at random, and economy_audit() checks all. */
int economy_glance(struct stmk_tx *tx, void *turn);
int economy_audit(struct stmk_tx *tx, void *turn);

#endif /* ECONOMY_H */
