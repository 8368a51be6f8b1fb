// SPDX-License-Identifier: GPL-2.0
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "table.h"

const char *brief(double value)
{
	static const char *const units[] = { "", "k", "M", "G" };
	static char buffer[32];
	unsigned int unit;

	for (unit = 0; value >= 999.5 && unit < ARRAY_SIZE(units) - 1; unit++)
		value /= 1000;
	snprintf(buffer, sizeof(buffer), "%.*f%s", (value < 99.95) + (value < 9.995), value,
		 units[unit]);
	return buffer;
}

/* @cell may be NULL. */
static void add(struct table *table, char *cell)
{
	if (!table->column) {
		table->rows = reallocarray(table->rows, table->nr_rows + 1, sizeof(*table->rows));
		if (!table->rows)
			die("out of memory");
		memset(table->rows[table->nr_rows], 0, sizeof(*table->rows));
	}
	expect(table->column < COLUMNS_MAX);
	table->rows[table->nr_rows][table->column++] = cell;
}

static void free_row(char **row)
{
	int i;

	for (i = 0; i < COLUMNS_MAX; i++)
		free(row[i]);
}

void table_end_row(struct table *table)
{
	if (table->has_figure)
		table->nr_rows++;
	else
		free_row(table->rows[table->nr_rows]);
	table->column = 0;
	table->has_figure = false;
}

void table_start(struct table *table, const char *headings)
{
	char heading[64];

	*table = (struct table){ .has_figure = true };
	while (list_next(&headings, heading, sizeof(heading)))
		add(table, text("%s", heading));
	table_end_row(table);
}

void table_label(struct table *table, const char *format, ...)
{
	char label[256];
	va_list args;

	va_start(args, format);
	vsnprintf(label, sizeof(label), format, args);
	va_end(args);
	add(table, text("%s", label));
}

/* @format has one %s, for the value in three digits. */
void table_figure(struct table *table, const char *format, double value)
{
	add(table, isfinite(value) ? text(format, brief(value)) : NULL);
	table->has_figure |= isfinite(value);
}

void table_result(struct table *table, struct result_key key)
{
	const struct result *r = result_find(key);

	if (r && r->runs > 1 && r->median > 0)
		add(table, text("%s ±%.0f%%", brief(r->median),
				50 * (r->most - r->least) / r->median));
	else
		add(table, r ? text("%s", brief(r->median)) : NULL);
	table->has_figure |= !!r;
}

/* Counts the characters of UTF-8 text, not its bytes. */
static int width_of(const char *cell)
{
	int width = 0;

	for (; cell && *cell; cell++)
		width += (*cell & 0xc0) != 0x80;
	return width;
}

/* Prints a row, or a line of '=' if @row is NULL. */
static void print_row(char *const *row, const int *widths)
{
	int i, pad = 0;

	for (i = 0; i < COLUMNS_MAX; i++) {
		if (!widths[i])
			continue;
		if (!row) {
			printf("%*s", pad, "");
			for (pad = widths[i]; pad; pad--)
				putchar('=');
		} else if (row[i]) {
			printf("%*s%s", pad, "", row[i]);
			pad = widths[i] - width_of(row[i]);
		} else {
			pad += widths[i];
		}
		pad += 2;
	}
	putchar('\n');
}

void table_print(struct table *table, const char *title)
{
	int widths[COLUMNS_MAX] = {}, i;
	unsigned int row;

	/* Go through the headings last, so that a column with nothing but a heading is left out. */
	for (row = table->nr_rows; row--;)
		for (i = 0; i < COLUMNS_MAX; i++)
			if ((row || widths[i]) && width_of(table->rows[row][i]) > widths[i])
				widths[i] = width_of(table->rows[row][i]);
	if (table->nr_rows > 1) {
		if (title)
			printf("%s\n\n", title);
		for (row = 0; row < table->nr_rows; row++) {
			if (row < 2)
				print_row(NULL, widths);
			print_row(table->rows[row], widths);
		}
		print_row(NULL, widths);
		putchar('\n');
	}
	for (row = 0; row < table->nr_rows; row++)
		free_row(table->rows[row]);
	free(table->rows);
}
