/* SPDX-License-Identifier: GPL-2.0 */
/* The tables and the chart that are made from the results. */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include "table.h"

/* report.c */
void report_all(void);
/* Returns false if there is no such table. */
bool report_one(const char *name, enum setting setting);

/* targets.c; each fills a table */
void report_targets(struct table *table, enum setting setting);
void report_choice(struct table *table, enum setting setting);

/* chart.c */
void report_chart(enum setting setting);

#endif /* BENCH_REPORT_H */
