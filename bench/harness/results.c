// SPDX-License-Identifier: GPL-2.0
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "results.h"

#define HEADING	"setting,workload,system,workers,metric,median,least,most,runs,conditions"

char *conditions[NR_SETTINGS];

static struct result *results;
static size_t nr_results;

static struct result *find(struct result_key key)
{
	struct result *r;

	for (r = results; r < results + nr_results; r++)
		if (r->key.setting == key.setting && r->key.workers == key.workers &&
		    !strcmp(r->key.workload, key.workload) && !strcmp(r->key.system, key.system) &&
		    !strcmp(r->key.metric, key.metric))
			return r;
	return NULL;
}

static struct result *find_or_add(struct result_key key)
{
	struct result *r = find(key);

	if (r)
		return r;
	results = reallocarray(results, ++nr_results, sizeof(*results));
	if (!results)
		die("out of memory");
	r = &results[nr_results - 1];
	*r = (struct result){ .key = key };
	return r;
}

const struct result *result_find(struct result_key key)
{
	return find(key);
}

double median(enum setting setting, const char *workload, const char *system,
	      unsigned int workers, const char *metric)
{
	struct result_key key = { setting, workload, system, workers, metric };
	const struct result *r = find(key);

	return r ? r->median : NAN;
}

void result_add(const struct subject *subject, unsigned int workers, const char *metric,
		double value)
{
	struct result *r = find_or_add((struct result_key){
		options.setting, subject->workload->name, subject->system->name, workers, metric
	});
	unsigned int i;

	if (!r->values)
		r->values = allocate(options.repeats, sizeof(*r->values));
	for (i = r->runs++; i && r->values[i - 1] > value; i--)
		r->values[i] = r->values[i - 1];
	r->values[i] = value;
	r->least = r->values[0];
	r->most = r->values[r->runs - 1];
	r->median = (r->values[(r->runs - 1) / 2] + r->values[r->runs / 2]) / 2;
}

/* Only the first row of each setting carries its conditions. */
void results_write(FILE *file)
{
	bool described[NR_SETTINGS] = {};
	const struct result *r;

	fputs(HEADING "\n", file);
	for (r = results; r < results + nr_results; r++) {
		fprintf(file, "%s,%s,%s,%u,%s,%.5g,%.5g,%.5g,%u,", setting_names[r->key.setting],
			r->key.workload, r->key.system, r->key.workers, r->key.metric, r->median,
			r->least, r->most, r->runs);
		if (!described[r->key.setting])
			fprintf(file, "\"%s\"", conditions[r->key.setting]);
		described[r->key.setting] = true;
		fputc('\n', file);
	}
}

static bool read_row(const char *line)
{
	char *setting, *workload, *system, *metric;
	struct result r = {};
	int end = 0;

	if (sscanf(line, "%m[^,],%m[^,],%m[^,],%u,%m[^,],%lf,%lf,%lf,%u,%n", &setting, &workload,
		   &system, &r.key.workers, &metric, &r.median, &r.least, &r.most, &r.runs,
		   &end) != 9 || !end)
		return false;
	while (r.key.setting < NR_SETTINGS && strcmp(setting, setting_names[r.key.setting]))
		r.key.setting++;
	free(setting);
	if (r.key.setting == NR_SETTINGS)
		return false;
	if (line[end++] == '"')
		conditions[r.key.setting] = strndup(line + end, strcspn(line + end, "\"\n"));
	r.key.workload = workload;
	r.key.system = system;
	r.key.metric = metric;
	*find_or_add(r.key) = r;
	return conditions[r.key.setting];
}

/* A later row replaces an earlier one for the same thing. */
void results_read(const char *path)
{
	FILE *file = fopen(path, "r");
	size_t size, number = 0;
	char *line = NULL;

	if (!file)
		die("%s: %m", path);
	while (getline(&line, &size, file) > 0) {
		number++;
		if (strcmp(line, HEADING "\n") && !read_row(line))
			die("%s:%zu: not a row of results", path, number);
	}
	if (ferror(file))
		die("%s: %m", path);
	free(line);
	fclose(file);
}
