/* SPDX-License-Identifier: MIT */
/* How far a long run has come, on stderr. */
#ifndef STMKCTL_PROGRESS_H
#define STMKCTL_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

/* All zero shows nothing. */
struct progress {
	const char *verb;
	bool terminal;
	bool shown;	/* or was asked for, so that the last line is due */
	uint64_t next;
	uint64_t objects;
	uint64_t bytes;
};

/* Unless @forced, only a terminal gets it, and only after a second. */
void progress_start(struct progress *progress, const char *verb, bool forced);
/* @total is 0 if it is not known. */
void progress_step(struct progress *progress, uint64_t done, uint64_t total);
void progress_end(struct progress *progress, bool succeeded);

#endif
