/* SPDX-License-Identifier: MIT */
/* A history as the judge sees it, made from a script or from a recording. */
#ifndef HISTORY_HISTORY_H
#define HISTORY_HISTORY_H

#include "script.h"

/* The end of a transaction that has none. */
#define NEVER UINT64_MAX
/* In place of a write: the value that an object has at first. */
#define INITIAL (NIL - 1)

struct op {
	uint64_t value;
	/* In a script, the event's position. In a recording, its entry's stamp. */
	uint64_t at;
	uint32_t tx;
	uint32_t object;
	/*
	 * The claim: a version order, and the version that each read got.
	 * For a read, the write that it saw, INITIAL, or NIL if there is none.
	 * For a write, the one that made the next version, or NIL.
	 */
	uint32_t link;
	bool write;
	/* A read after, or a write before, the transaction's own write of the object. */
	bool local;
	/* One half of a recorded add, which is a read and then a write. */
	bool add;
	bool unaligned;
	/* A recorded write whose stamp is of the version above it, and not below. */
	bool names_above;
};

struct tx {
	uint64_t number;
	/* One transaction precedes another in real time if its end is below the other's begin. */
	uint64_t begin, end;
	uint32_t first_op, nr_ops;
	uint32_t previous;	/* on its handle, or NIL */
	uint32_t pid;		/* 0 in a script */
	uint8_t status;
	uint8_t mode;
	/* The claim takes it as committed, and has its writes in the version order. */
	bool visible;
	/* The recording does not say that it committed, nor when. That is inferred. */
	bool guessed;
	/* That, or the version that one of its reads got, is only a guess. */
	bool doubtful;
};

struct object {
	char *name;		/* NULL in a recording, which has refs */
	uint64_t ref;
	uint64_t initial;
	uint32_t first;		/* the claim's write after INITIAL, or NIL */
};

struct history {
	enum order order;
	/* It came with its claim, and its values are hashes. */
	bool recorded;
	uint64_t region;
	struct tx *txs;
	struct op *ops;		/* transaction by transaction */
	struct object *objects;
	uint32_t nr_txs, nr_ops, nr_objects;
};

static inline struct op *tx_ops(const struct history *h, uint32_t tx)
{
	return h->ops + h->txs[tx].first_op;
}

static inline struct op *tx_ops_end(const struct history *h, uint32_t tx)
{
	return tx_ops(h, tx) + h->txs[tx].nr_ops;
}

/* Other transactions can have seen what it wrote. */
static inline bool may_commit(const struct tx *tx)
{
	return tx->status == TX_COMMITTED || tx->status == TX_PENDING;
}

static inline bool is_outer_read(const struct op *op)
{
	return !op->write && !op->local;
}

static inline bool is_last_write(const struct op *op)
{
	return op->write && !op->local;
}

/* Fails on a read with no answer. */
int history_from_script(const struct script *script, struct history *h, struct input_error *error);
void history_free(struct history *h);

#endif
