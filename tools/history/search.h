/* SPDX-License-Identifier: MIT */
/* The exact search for a serial order, for when the first hypothesis does not hold. */
#ifndef HISTORY_SEARCH_H
#define HISTORY_SEARCH_H

#include "graph.h"

/* Whether @tx's reads must be legal. Only serializability excuses one that did not commit. */
static inline bool must_be_legal(const struct tx *tx, enum criterion criterion)
{
	return tx->status == TX_COMMITTED || criterion != CRITERION_SERIALIZABILITY;
}

/*
 * Adds to @g precedences that every legal serial order has, as far as @budget allows. Returns
 * false, with a cycle in @verdict, if they rule out all orders.
 */
bool force_edges(struct graph *g, const struct history *h, uint64_t budget,
		 struct verdict *verdict);

/* Looks for a legal serial order that keeps @g's edges, and leaves it in @verdict. */
enum outcome search(const struct graph *g, const struct history *h, uint64_t budget,
		    struct verdict *verdict);

#endif
