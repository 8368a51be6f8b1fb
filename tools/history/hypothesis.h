/* SPDX-License-Identifier: MIT */
/*
 * A hypothesis is one possible account of a history: the order of each object's versions, and
 * the version that each read got. It is stored in the history, in op.link, object.first and
 * tx.visible. Finding one that holds is NP-complete, but testing one takes linear time. A
 * recording brings the engine's own, and for a script we first try commit order.
 */
#ifndef HISTORY_HYPOTHESIS_H
#define HISTORY_HYPOTHESIS_H

#include "graph.h"

/*
 * Gives a script's history the hypothesis that versions are in commit order. If @strict, each
 * read gets the last version that was committed before it. Otherwise it gets the nearest version
 * that has the value which it read.
 */
void assume_commit_order(struct history *h, bool strict);
/*
 * Builds in @g the precedences that the hypothesis implies among the transactions that count
 * under @criterion.
 */
void hypothesis_graph(struct graph *g, const struct history *h, enum criterion criterion);
/*
 * Returns whether the hypothesis holds. If so, @verdict gets a serial order. If not, it gets a
 * faulty read or a cycle.
 */
bool hypothesis_holds(const struct history *h, struct verdict *verdict);

#endif
