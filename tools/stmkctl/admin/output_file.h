/* SPDX-License-Identifier: MIT */
/* A file that replaces the one of its name only when it is whole and on the disk. */
#ifndef STMKCTL_OUTPUT_FILE_H
#define STMKCTL_OUTPUT_FILE_H

#include <stdbool.h>
#include <stdio.h>

/*
 * One at a time. "-" is standard output; that, a pipe and a device are written in place.
 * Gives NULL and sets errno on failure.
 */
FILE *output_open(const char *path);
/* Gives 0 or a negative errno. Unless it succeeds with @keep, the old file is as it was. */
int output_close(FILE *file, bool keep);

#endif
