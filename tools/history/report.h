/* SPDX-License-Identifier: MIT */
/* Explains a verdict on the history that came from @path. */
#ifndef HISTORY_REPORT_H
#define HISTORY_REPORT_H

#include "judge.h"

/* Returned by value, so that a call can be an argument of printf(). */
struct label {
	char text[SCRIPT_MAX_NAME + 32];
};

/* The name of each enum edge_kind. */
extern const char *const edge_names[];

struct label ref_label(uint64_t ref);

void report_text(FILE *out, const char *path, const struct history *h, const struct verdict *v);
/* Prints one JSON object on one line. */
void report_json(FILE *out, const char *path, const struct history *h, const struct verdict *v);
void report_dot(FILE *out, const char *path, const struct history *h, const struct verdict *v);

#endif
