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

/* What a verdict's cycle or faulty read depends on. */
enum ground {
	GROUND_HISTORY,		/* the history alone: it is there in every version order */
	/* The hypothesis, but the search found that no other holds either. */
	GROUND_SEARCH,
	GROUND_HYPOTHESIS,		/* the hypothesis alone */
};

struct verdict {
	enum criterion criterion;
	enum outcome outcome;
	uint64_t steps;		/* how much of the budget was used */
	/* The first hypothesis did not hold. The outcome may still be yes, by another order. */
	bool hypothesis_failed;

	/* For a yes: a serial order, and for each transaction whether it is taken as committed. */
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
 * Judges @h, and fills in @verdict. If @h comes from a script, this stores a hypothesis in it. A
 * recording cannot be judged for conflict opacity, since it does not say when each read took
 * place.
 */
void judge(struct history *h, enum criterion which, uint64_t budget, struct verdict *verdict);
void verdict_free(struct verdict *verdict);

#endif
