/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A schedule is a list of steps. Playing it on the engine gives a history: the steps
 * that happened, with their answers. The model then verifies that history.
 *
 * The notation is that of selftests/scenarios, with these additions:
 *
 *   n1(p,5)   allocates p, holding 5         f1(x)     frees x
 *   i1(x,5)   adds 5 to x                    k1        closes T1's handle, even in mid-run
 *   m1(x,5)   reads x and writes 5 to it, with stmk_modify()
 *   l1(x)     reads x again until the log has been drained
 *   e1        runs empty transactions on T1's handle until its log needs room
 *   r1(x,E116)   an error other than a conflict, by its number
 *
 * Objects x y z u v w s t exist at the start, p q g h once allocated, and m and n are
 * names: to read one is to look it up, and to write one is to bind it. A name's value
 * is 0, or its object's place in that list, counting from 1.
 */
#ifndef SCHEDULE_H
#define SCHEDULE_H

#include <stdio.h>

#include "model.h"

#define SCHEDULE_STEPS 1024

enum step_kind {
	STEP_BEGIN	= 'b',
	STEP_READ	= 'r',
	STEP_LONG_READ	= 'l',
	STEP_WRITE	= 'w',
	STEP_MODIFY	= 'm',	/* a history has the read and the write instead */
	STEP_ALLOC	= 'n',
	STEP_FREE	= 'f',
	STEP_ADD	= 'i',
	STEP_COMMIT	= 'c',
	STEP_ABORT	= 'a',
	STEP_CLOSE	= 'k',
	STEP_EMPTY	= 'e',
	STEP_GC		= 'g',
};

struct step {
	enum step_kind kind;
	int tx;
	int object;
	enum stmk_mode mode;
	int on;		/* the transaction whose handle this one takes over, or -1 */
	int64_t value;	/* written or read; or the old versions left, -1 if unknown */
	int error;	/* -EAGAIN from an access also ends the transaction */
};

/* Whether the step gives a name to an object. */
static inline bool step_binds(const struct step *step)
{
	return step->kind == STEP_WRITE && step->object >= MODEL_FIRST_NAME && step->value;
}

struct schedule {
	enum stmk_order order;
	uint64_t seed;
	uint64_t spare_aborts;	/* in a history: as the engine counted them */
	int count;
	struct step steps[SCHEDULE_STEPS];
};

/* What went wrong, and at which step of the history. */
struct schedule_fault {
	int step;
	char text[160];
};

/* The situations that verify.c counts. A random run that never met one has not tested it. */
enum schedule_sight {
	SEEN_READ,
	SEEN_OLD_READ,
	SEEN_OVERTAKEN_READ,
	SEEN_LONG_CHAIN,
	SEEN_STALE_READ,
	SEEN_COMMIT,
	SEEN_PAST_COMMIT,
	SEEN_PAST_BLIND_WRITE,
	SEEN_UNDER_FREE,
	SEEN_CYCLE,
	SEEN_EXACT_GC,
	SEEN_PAST_AFTER_GC,
	SEEN_PAST_WITHOUT_GC,
	/* The rest happen only when the engine runs out of a budget or of memory. */
	SEEN_SPARE_ABORT,
	SEEN_OLDER_READ,
	SEEN_NO_MEMORY,
	SEEN_KINDS,
};

struct schedule_rules {
	/*
	 * The engine may be short of a budget or of memory. So accept any answer that keeps the
	 * graph free of cycles, and accept -ENOMEM and -ENOSPC from any step but a read.
	 */
	bool conservative;
	/*
	 * Even a live transaction's reads may not fit. Under STMK_RESTART it is then frozen, and
	 * reads older versions, or revoked, and aborts as if it had been overtaken.
	 */
	bool loses_reads;
	unsigned int open_flags;
	/* Plays in the smallest region, with next to no room left. */
	bool full;
	/* Called with the region ready, and again with NULL when the steps are over. */
	void (*tune)(const struct schedule *schedule);
	unsigned long seen[SEEN_KINDS];
};

/* notation.c */
bool schedule_parse(struct schedule *schedule, FILE *file);
void schedule_print_step(const struct step *step, FILE *file);
void schedule_print(const struct schedule *schedule, const char *prefix, FILE *file);

/* generate.c */
void schedule_generate(struct schedule *schedule, uint64_t seed);

/* play.c: steps that cannot happen are left out, so any part of a schedule is a schedule. */
bool schedule_play(const struct schedule *schedule, const struct schedule_rules *rules,
		   struct schedule *history, struct schedule_fault *fault);

/* verify.c */
bool schedule_verify(const struct schedule *history, struct schedule_rules *rules,
		     struct schedule_fault *fault);

/* compare.c: plays and verifies a schedule, and prints its history if that fails. */
bool schedule_check(const struct schedule *schedule, struct schedule_rules *rules);
/* STMK_TEST_SCHEDULES if that is set, or else @usual, scaled. */
unsigned long schedule_count(unsigned long usual);
/* Runs @count random schedules, and prints the first that fails, shrunk. */
bool schedule_compare(struct schedule_rules *rules, uint64_t seed, unsigned long count);
/* Prints the counts of what was seen. Returns false if any kind before @end has none. */
bool schedule_report(const struct schedule_rules *rules, enum schedule_sight end);

#endif /* SCHEDULE_H */
