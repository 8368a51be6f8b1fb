/* SPDX-License-Identifier: MIT */
/* Writes a file safely: an older file of that name is replaced only once the new one is on disk. */
#ifndef STMKCTL_OUTPUT_FILE_H
#define STMKCTL_OUTPUT_FILE_H

#include <stdbool.h>
#include <stdio.h>

/*
 * Only one such file may be open at a time. "-" is standard output, which is written in place,
 * as are pipes and devices. Returns NULL and sets errno on failure.
 */
FILE *output_open(const char *path);
/* Whether the open file can be discarded, so that nobody ever sees what was written to it. */
bool output_is_draft(void);
/*
 * Closes @file. If @keep is set, it replaces the older file, and otherwise it is discarded.
 * Returns 0 or a negative errno. A file that could not be written whole replaces nothing.
 */
int output_close(FILE *file, bool keep);

#endif
