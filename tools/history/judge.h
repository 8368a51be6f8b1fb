/* SPDX-License-Identifier: MIT */
/* Decides whether a history meets a criterion, and says why. */
#ifndef HISTORY_JUDGE_H
#define HISTORY_JUDGE_H

#include "history.h"

#define DEFAULT_BUDGET 200000000

enum criterion {
	/* Guerraoui and Kapalka, "Opacity: A Correctness Condition for TM", Definition 1. */
	CRITERION_OPACITY,
	/* Anand, Shyamasundar and Peri, on CaPR+, Definition 1. */
	CRITERION_CONFLICT_OPACITY,
	/* Opacity of the committed transactions alone. */
	CRITERION_SERIALIZABILITY,
	NR_CRITERIA,
};

extern const char *const criterion_names[NR_CRITERIA];

enum outcome { OUTCOME_YES, OUTCOME_NO, OUTCOME_UNDECIDED };

enum edge_kind { EDGE_REAL_TIME, EDGE_HANDLE, EDGE_WR, EDGE_WW, EDGE_RW };

/* @from must be serialized before @to. */
struct precedence {
	uint32_t from, to;
	uint32_t object;	/* NIL for real time and handles */
	enum edge_kind kind;
};

enum read_fault {
	READ_SOUND,
	READ_UNWRITTEN,		/* no other transaction wrote the value */
	READ_UNCOMMITTED,	/* @write did, and its transaction did not commit */
	READ_INTERMEDIATE,	/* @write did, and its transaction wrote again */
	READ_NOT_OWN,		/* it missed @write, its transaction's own */
	READ_NOT_LATEST,	/* it missed @write, the last committed before it */
	READ_WRONG_BYTES,	/* the version that it got, @write, holds something else */
};

/* What a cycle or a faulty read rests on. */
enum ground {
	GROUND_HISTORY,		/* nothing else: it holds in every version order */
	GROUND_SEARCH,		/* the claim; the search has shown that no other would do */
	GROUND_CLAIM,		/* the claim alone */
};

struct verdict {
	enum criterion criterion;
	enum outcome outcome;
	uint64_t steps;		/* of the budget */
	/* The claim did not hold, whatever the outcome. */
	bool claim_failed;

	/* For yes: a serial order, and by transaction, whether its writes count. */
	uint32_t *order;
	uint32_t nr_order;
	bool *commits;

	/* For no: a faulty read, or else a cycle. */
	enum ground ground;
	enum read_fault fault;
	uint32_t read, write;
	struct precedence *cycle;
	uint32_t nr_cycle;
};

/*
 * Gives a script's history a claim of its own on the way. A recording cannot be
 * judged for conflict opacity, since it does not say when each read took place.
 */
void judge(struct history *h, enum criterion which, uint64_t budget, struct verdict *verdict);
void verdict_free(struct verdict *verdict);

#endif
