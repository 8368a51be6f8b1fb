/* SPDX-License-Identifier: MIT */
/* Merges the files that STMK_RECORD left in a directory into one history for each region. */
#ifndef HISTORY_RECORDING_H
#define HISTORY_RECORDING_H

#include "libstmk/record/format.h"
#include "history.h"

#define RECORDING_MAX_GIB	12

struct recording {
	struct record_file *files;	/* region by region */
	size_t nr_files, next;
};

/* Returns 0, or -1 with @error filled and nothing to close. */
int recording_open(const char *path, struct recording *recording, struct input_error *error);
/* Returns 1 with the next region's history in @h, 0 after the last, or -1 with @error filled. */
int recording_next(struct recording *recording, struct history *h, struct input_error *error);
void recording_close(struct recording *recording);

#endif
