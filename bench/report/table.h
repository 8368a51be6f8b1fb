/* SPDX-License-Identifier: GPL-2.0 */
/* Tables that read well on a terminal, and are reStructuredText too. */
#ifndef BENCH_TABLE_H
#define BENCH_TABLE_H

#include "harness/results.h"

#define COLUMNS_MAX	12

/* Start with zeros. */
struct table {
	char *(*rows)[COLUMNS_MAX];
	unsigned int nr_rows;
	unsigned int column;
	bool has_figure;
};

/* @headings is a list. */
void table_start(struct table *table, const char *headings);
/* Each adds a cell. A row is dropped at its end unless one of the latter two had a figure. */
__attribute__((format(printf, 2, 3)))
void table_label(struct table *table, const char *format, ...);
void table_figure(struct table *table, const char *format, double value);
/* The median in three digits, and half of the range as a share of it. */
void table_result(struct table *table, struct result_key key);
void table_end_row(struct table *table);
/* Prints the rows and columns that have something, under @title unless that is NULL. */
void table_print(struct table *table, const char *title);

/* Such as 12.3k. It lasts until the next call. */
const char *brief(double value);

#endif /* BENCH_TABLE_H */
