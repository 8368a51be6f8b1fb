/* SPDX-License-Identifier: MIT */
/* A history as the judge sees it, made from a script or from a recording. */
#ifndef HISTORY_HISTORY_H
#define HISTORY_HISTORY_H

#include "script.h"

/* The end time of a transaction that has not ended. */
#define NEVER UINT64_MAX
/* Stands where the index of a write would be, and means the object's initial value. */
#define INITIAL (NIL - 1)

struct op {
	uint64_t value;
	/*
	 * In a script, this is the position of the event. In a recording, it is the stamp of the
	 * version that a read got, or beside which a write was placed, or 0 if none was
	 * recorded.
	 */
	uint64_t at;
	uint32_t tx;
	uint32_t object;
	/*
	 * This field holds the hypothesis (see hypothesis.h). For a read, it is the write that
	 * the read saw, or INITIAL, or NIL if none was found. For a write, it is the write that
	 * made the object's next version, or NIL.
	 */
	uint32_t link;
	bool write;
	/*
	 * The operation concerns no other transaction: it is a read of the transaction's own
	 * write, or a write that the transaction later overwrote.
	 */
	bool local;
	/* A recorded stmk_add() becomes a read and then a write, and both have this set. */
	bool add;
	bool unaligned;
	/*
	 * The recording has format 1, where a write's @at names the next newer version. In later
	 * formats it names the next older one.
	 */
	bool names_above;
};

struct tx {
	uint64_t number;
	/* One transaction precedes another in real time if its end is below the other's begin. */
	uint64_t begin, end;
	uint32_t first_op, nr_ops;
	uint32_t previous;	/* the transaction before it on its handle, or NIL */
	uint32_t pid;		/* 0 in a script */
	uint8_t status;
	uint8_t mode;
	/* The hypothesis takes it as committed, and has its writes in the version order. */
	bool visible;
	/* The recording does not say whether or when it committed, so infer.c has guessed. */
	bool guessed;
	/* Its commit was guessed, or the version that one of its reads got was. */
	bool doubtful;
};

struct object {
	char *name;		/* NULL in a recording, which has refs */
	uint64_t ref;
	uint64_t initial;
	uint32_t first;		/* the first write in the hypothesis's version order, or NIL */
};

struct history {
	enum order order;
	/* It comes from a recording, so it already has a hypothesis, and its values are hashes. */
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

/* Whether other transactions may legally have seen what @tx wrote. */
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

/* Returns 0, or -1 with @error filled if the script has a read that does not give its value. */
int history_from_script(const struct script *script, struct history *h, struct input_error *error);
void history_free(struct history *h);

#endif
