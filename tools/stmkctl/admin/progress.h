/* SPDX-License-Identifier: MIT */
/* Shows on stderr how far a dump or a restore has come. */
#ifndef STMKCTL_PROGRESS_H
#define STMKCTL_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

/* If it is zeroed and never started, it counts but prints nothing. */
struct progress {
	const char *verb;
	bool terminal;
	bool shown;	/* a line was printed or asked for, so a final one must follow */
	uint64_t next;
	uint64_t objects;
	uint64_t bytes;
};

/* Unless @forced, progress is shown only on a terminal, and only after the first second. */
void progress_start(struct progress *progress, const char *verb, bool forced);
/* @total is 0 if it is not known. */
void progress_step(struct progress *progress, uint64_t done, uint64_t total);
void progress_end(struct progress *progress, bool succeeded);

#endif
