/* SPDX-License-Identifier: GPL-2.0 */
/* Tables that read well on a terminal, and are reStructuredText too. */
#ifndef BENCH_TABLE_H
#define BENCH_TABLE_H

#include "harness/results.h"

#define COLUMNS_MAX	12

/* table_start() initialises it. */
struct table {
	char *(*rows)[COLUMNS_MAX];
	unsigned int nr_rows;
	unsigned int column;
	bool has_figure;
};

/* @headings is a list with commas. */
void table_start(struct table *table, const char *headings);
/*
 * These three each add a cell to the current row. table_end_row() drops a row in which neither
 * table_figure() nor table_result() had a value, so tables show only what was run.
 */
__attribute__((format(printf, 2, 3)))
void table_label(struct table *table, const char *format, ...);
void table_figure(struct table *table, const char *format, double value);
/* Adds a result's median in three digits, and after ± half its range as a share of the median. */
void table_result(struct table *table, struct result_key key);
void table_end_row(struct table *table);
/* Prints the rows and columns that have something, under @title unless that is NULL. */
void table_print(struct table *table, const char *title);

/* Formats @value in three digits, such as 12.3k. The text lasts until the next call. */
const char *brief(double value);

#endif /* BENCH_TABLE_H */
