/* SPDX-License-Identifier: GPL-2.0 */
/* What has been measured, in this run or in those that a CSV file came from. */
#ifndef BENCH_RESULTS_H
#define BENCH_RESULTS_H

#include <stdio.h>

#include "bench.h"

struct result_key {
	enum setting setting;
	const char *workload;
	const char *system;
	unsigned int workers;
	const char *metric;
};

struct result {
	struct result_key key;
	double median;
	double least;
	double most;
	unsigned int runs;
	double *values;		/* each run's, sorted; NULL if the result came from a file */
};

/* For each setting, the text of describe_conditions(), or NULL if it has no results. */
extern char *conditions[NR_SETTINGS];

void result_add(const struct subject *subject, unsigned int workers, const char *metric,
		double value);
/* Returns NULL if there is no such result. */
const struct result *result_find(struct result_key key);
/* Returns NAN if there is no such result, so that any figure computed from it is NAN too. */
double median(enum setting setting, const char *workload, const char *system,
	      unsigned int workers, const char *metric);

void results_write(FILE *file);
void results_read(const char *path);

#endif /* BENCH_RESULTS_H */
