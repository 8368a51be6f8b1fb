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
 * @body:     which; NULL for a caller's own loop
 * @mode:     how it is run now; 0 for STMK_TX_RESTART
 * @wrong:    how often it has written after it was taken for a reader
 * @useless:  a bit for each mode that was tried and did not help
 * @met:      it has lost though its rivals forwarded too
 * @runs:     all that ended
 * @quiet:    those in a row that wrote nothing
 * @recent:   those that ended under no remedy, halved now and then
 * @restarts: their losses, likewise
 * @term:     those left before @mode is judged
 * @losses:   attempts lost in this term
 * @helps:    conflicts that @mode dealt with in it
 * @ns:       the length of the last attempt that was timed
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
 * @habit:     NULL unless the mode is STMK_AUTO
 * @mode:      the caller's, with its flags
 * @losses:    attempts lost to conflicts
 * @rollbacks: partial ones
 * @age:       the first attempt's start stamp
 * @lease_ns:  the last one's, if it had priority
 * @expires:   and when that ran out, at the latest
 * @sure:      it may have lost with time left on a lease
 * @timed:     when it began, if it is being timed
 */
struct stmk_tries {
	struct stmk_habit *habit;
	unsigned int mode;
	unsigned int losses;
	unsigned int rollbacks;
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

/* Rollbacks can go on for ever too, so under STMK_AUTO enough of them are a loss. */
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
