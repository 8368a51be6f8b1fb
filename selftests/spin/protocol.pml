/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The protocol of Documentation/memory-ordering.rst: one reader of two objects, against
 * commits, looks, and either a collection or a commit in the past.
 *
 * The options are environment variables, so that the verifier is compiled only once.
 */
#define KERNEL		0
#define READER		1

#define X		0
#define Y		1
#define OBJECTS		2

/* Cell 0 is none. */
#define X0		1
#define Y0		2
#define X1		3
#define Y1		4
#define X2		5
#define CELLS		6

/* The words that the kernel writes. A body stands for a version's stamp and its data. */
#define GATE		0
#define CLOCK		1
#define HORIZON		2
#define DRAINED		3
#define ENTRY(o)	(4 + (o))
#define BODY(cell)	(6 + (cell))
#define OLDER(cell)	(12 + (cell))
/* Those that the reader writes. */
#define HEAD		18
#define OWNER_GATE	19
#define SNAPSHOT	20
#define NOTED		21
#define LOG(i)		(22 + (i))
#define WORDS		30
#define HISTORY		30

#define NEVER		7
#define UNSET		8
#define REUSED		9

#define CLOSED		1
#define REORDERING	2
#define FENCE		4
#define REUSE		8
#define LOOK		16
#define LOOKS(gate)	((gate) / LOOK)

#define LIVE		1
#define VOID		0
#define LOG_ENTRY(o, stamp)	(1 + (o) + 2 * (stamp))
#define LOG_OBJECT(entry)	(((entry) - 1) % 2)
#define LOG_STAMP(entry)	(((entry) - 1) / 2)

/* The verifier's report quotes the expression, and so gives the name. */
#define ASSERT(name, condition)	name = condition; assert(name)
hidden byte pointers_stay_good, drained_reads_are_kept, reads_are_consistent;

/* What happens. By default: one commit, a look and a collection. */
bool snapshots;		/* the reader is one */
bool reordering;	/* a commit in the past, and no collection */
bool two_commits;	/* so that a version in the middle of a list is collected */
bool late_look;		/* another look after the collection */
bool own_fences;	/* another look first, which leaves the fences to the reader */

/* What is left out. */
bool no_forced_fence, no_own_fence, no_recheck, no_doubt, no_read_barrier, no_reuse_barrier;
bool no_gate_acquire, no_clock_acquire, no_link_acquire;

byte got[OBJECTS] = NEVER;	/* the stamps of the versions that the reader was given */
bool reordered;

#include "memory.pml"
#include "kernel.pml"
#include "reader.pml"

#define OPTION(name)	c_code { now.name = !!getenv(#name); }

init {
	atomic {
		OPTION(tso);
		OPTION(snapshots);
		OPTION(reordering);
		OPTION(two_commits);
		OPTION(late_look);
		OPTION(own_fences);
		OPTION(no_forced_fence);
		OPTION(no_own_fence);
		OPTION(no_recheck);
		OPTION(no_doubt);
		OPTION(no_read_barrier);
		OPTION(no_reuse_barrier);
		OPTION(no_gate_acquire);
		OPTION(no_clock_acquire);
		OPTION(no_link_acquire);

		set_up(HORIZON, NEVER);
		set_up(ENTRY(X), X0);
		set_up(ENTRY(Y), Y0);
		set_up(BODY(X1), UNSET);
		set_up(BODY(Y1), UNSET);
		set_up(BODY(X2), UNSET);
		run kernel();
		run reader()
	};

	_nr_pr == 1;
	if
	:: reordering -> ASSERT(reads_are_consistent, !(reordered && got[X] && !got[Y]))
	:: else -> ASSERT(reads_are_consistent, !got[X] == !got[Y])
	fi
}
