/* SPDX-License-Identifier: MIT */
/* A claim is a version order with the version that each read got. Testing one takes linear time. */
#ifndef HISTORY_CLAIM_H
#define HISTORY_CLAIM_H

#include "graph.h"

/*
 * Claims for a script that versions are in commit order. A read gets the last one
 * committed before it, or unless @strict, the nearest that has its value.
 */
void claim_commit_order(struct history *h, bool strict);
/* Makes @g the claim's graph, among the transactions that count under @criterion. */
void claim_graph(struct graph *g, const struct history *h, enum criterion criterion);
/* Whether the claim holds. Leaves in @verdict a serial order, or a faulty read or a cycle. */
bool claim_holds(const struct history *h, struct verdict *verdict);

#endif
