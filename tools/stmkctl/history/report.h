/* SPDX-License-Identifier: MIT */
/* Explains a verdict on the history that came from @path. */
#ifndef STMKCTL_REPORT_H
#define STMKCTL_REPORT_H

#include "judge.h"

void report_text(FILE *out, const char *path, const struct history *h, const struct verdict *v);
/* One line. */
void report_json(FILE *out, const char *path, const struct history *h, const struct verdict *v);
void report_dot(FILE *out, const char *path, const struct history *h, const struct verdict *v);

#endif
