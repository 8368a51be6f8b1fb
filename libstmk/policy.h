/* SPDX-License-Identifier: MIT */
/* Choosing how to run the next attempt. */
#ifndef STMK_POLICY_H
#define STMK_POLICY_H

#include <stdbool.h>
#include <stmk.h>

#define STMK_MODE(mode)	((mode) & ~(unsigned int)(STMK_MAY_ROLLBACK | STMK_MAY_FORWARD))
#define STMK_HABITS	32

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

int stmk_policy_begin(struct stmk_tx *tx, unsigned int mode, stmk_body *body,
		      struct stmk_tries *tries);
void stmk_policy_ended(const struct stmk_tx *tx, struct stmk_tries *tries, bool lost);
bool stmk_policy_may_roll_back(struct stmk_tries *tries);
void stmk_policy_rolled_back(struct stmk_tries *tries, size_t nr_kept, size_t nr_reads);

static inline bool stmk_mode_is_valid(unsigned int mode)
{
	return STMK_MODE(mode) <= STMK_SNAPSHOT;
}

#endif
