/* SPDX-License-Identifier: MIT */
/* What STMK_AUTO remembers of each body, and of the attempts at one transaction. */
#ifndef STMK_MODES_AUTO_TRIES_H
#define STMK_MODES_AUTO_TRIES_H

#include <stdbool.h>
#include <stmk.h>

#define STMK_HABITS		32
#define STMK_ROLLBACKS_MAX	64

/**
 * struct stmk_habit - what one handle has seen of one body under STMK_AUTO
 * @body:     the body, or NULL for a caller's own retry loop
 * @mode:     the mode that it runs in now; 0 for STMK_RESTART
 * @wrong:    how often it has written after it was guessed to be a reader
 * @useless:  a bit for each remedy that was tried and did not help
 * @met:      it has lost while forwarding, even though a rival had forwarded a value to it
 * @runs:     how many of its runs have ended
 * @quiet:    how many runs in a row have written nothing
 * @recent:   how many runs have ended with no remedy; halved when it reaches TERM_RUNS
 * @restarts: how many attempts were lost in those runs; halved with @recent
 * @term:     how many runs are left before the remedy is judged
 * @losses:   how many attempts have been lost in this term
 * @helps:    how many conflicts the remedy has dealt with in this term
 * @ns:       how long the last timed attempt took
 */
struct stmk_habit {
	stmk_body *body;
	uint8_t mode;
	uint8_t wrong;
	uint8_t useless;
	bool met;
	uint32_t runs;
	uint32_t quiet;
	uint16_t recent;
	uint16_t restarts;
	uint32_t term;
	uint32_t losses;
	uint32_t helps;
	uint32_t ns;
};

/**
 * struct stmk_tries - the attempts at one transaction so far; all zeros before the first
 * @habit:     the body's habit, or NULL unless the mode is STMK_AUTO
 * @mode:      the mode that the caller gave, with its flags
 * @losses:    how many attempts have been lost to conflicts
 * @rollbacks: how many partial rollbacks there have been
 * @yielded:   how many attempts were snapshots that the kernel revoked
 * @age:       the first attempt's start stamp; the oldest transaction gets priority first
 * @lease_ns:  the length of the last attempt's lease, if it had priority
 * @expires:   the latest time at which that lease can have run out
 * @sure:      it may have lost with time left on a lease, so it now reads by ioctl
 * @timed:     when this attempt began, or 0 if it is not being timed
 */
struct stmk_tries {
	struct stmk_habit *habit;
	unsigned int mode;
	unsigned int losses;
	unsigned int rollbacks;
	unsigned int yielded;
	uint64_t age;
	uint64_t lease_ns;
	uint64_t expires;
	bool sure;
	uint64_t timed;
};

/**
 * struct stmk_policy - the policy's share of a handle
 * @tries:  the attempts of a caller's own retry loop; stmk_run() keeps its own on the stack
 * @habits: a cache, indexed by a hash of the body's address
 */
struct stmk_policy {
	struct stmk_tries tries;
	struct stmk_habit habits[STMK_HABITS];
};

/*
 * A body could roll back for ever. So under STMK_AUTO, too many rollbacks count as a loss, which in
 * the end leads to priority.
 */
static inline bool stmk_tries_may_roll_back(struct stmk_tries *tries)
{
	return !tries->habit || tries->rollbacks++ < STMK_ROLLBACKS_MAX;
}

static inline void stmk_tries_rolled_back(struct stmk_tries *tries, size_t nr_kept, size_t nr_reads)
{
	if (tries->habit && nr_kept >= nr_reads / 4)
		tries->habit->helps++;
	else if (tries->habit)
		tries->habit->losses++;
}

#endif
