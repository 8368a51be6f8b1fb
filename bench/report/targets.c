// SPDX-License-Identifier: GPL-2.0
/* What the project aims for, beside what was measured. */
#include <math.h>

#include "report.h"

#define FIXED_MODES	"restart,reorder"
#define FIXED_MODES_MAY	FIXED_MODES ",rollback,forward"

enum bound { AT_LEAST, AT_MOST };

/* Each of these divides @metric of @system by that of @other, on @workload with 2 workers. */
static const struct comparison {
	const char *what;
	const char *workload, *system, *other, *metric;
	enum bound bound;
	double target;
} comparisons[] = {
	{ "lookup, snapshot / LMDB", "lookup", "stmk", "lmdb", "rate", AT_LEAST, 25 },
	{ "lookup, snapshot / rwlock", "lookup", "stmk", "rwlock", "rate", AT_LEAST, 1.5 },
	{ "lookup, snapshot / libitm", "lookup", "stmk", "libitm", "rate", AT_LEAST, 1.25 },
	{ "lookup, read-only / LMDB", "lookup", "read-only", "lmdb", "rate", AT_LEAST, 15 },
	{ "transfer / LMDB", "transfer", "stmk", "lmdb", "rate", AT_LEAST, 8 },
	{ "mixed / LMDB", "mixed", "stmk", "lmdb", "rate", AT_LEAST, 6 },
	{ "mixed / rwlock", "mixed", "stmk", "rwlock", "rate", AT_LEAST, 1 },
	{ "think / mutex", "think", "stmk", "mutex", "rate", AT_LEAST, 2 },
	{ "audit, audits / LMDB", "audit", "stmk", "lmdb", "rate", AT_LEAST, 1.5 },
	{ "audit, transfers / LMDB", "audit", "stmk", "lmdb", "beside", AT_LEAST, 1.5 },
	{ "map-get / LMDB", "map-get", "stmk", "lmdb", "rate", AT_LEAST, 1.5 },
	{ "map-put / LMDB", "map-put", "stmk", "lmdb", "rate", AT_LEAST, 3 },
	{ "quote, restarts: reorder / restart", "quote", "reorder", "restart", "restarts",
	  AT_MOST, 0.5 },
	{ "counter, restarts: forward / restart", "counter", "forward", "restart", "restarts",
	  AT_MOST, 0.05 },
	{ "counter: forward / restart", "counter", "forward", "restart", "rate", AT_LEAST, 1.5 },
	{ "late: rollback / restart", "late", "rollback", "restart", "rate", AT_LEAST, 1.5 },
};

static double rate(enum setting setting, const char *workload, const char *system,
		   unsigned int workers)
{
	return median(setting, workload, system, workers, "rate");
}

static double against_best(enum setting setting, const char *workload, const char *system,
			   const char *modes)
{
	double best = NAN;
	char mode[64];

	while (list_next(&modes, mode, sizeof(mode)))
		best = fmax(best, rate(setting, workload, mode, 2));
	return rate(setting, workload, system, 2) / best;
}

static double auto_ratio(enum setting setting, const struct workload *w)
{
	return against_best(setting, w->name, "auto", FIXED_MODES);
}

static double auto_may_ratio(enum setting setting, const struct workload *w)
{
	return against_best(setting, w->name, "auto-may", FIXED_MODES_MAY);
}

static double crowd_ratio(enum setting setting, const struct workload *w)
{
	const char *system = w->group == GROUP_PEERS ? "stmk" : "auto";

	return rate(setting, w->name, system, 16) / rate(setting, w->name, system, 2);
}

void report_choice(struct table *table, enum setting setting)
{
	const struct workload *w;

	table_start(table, "Workload,auto / best,auto-may / best,16 workers / 2");
	for_each_workload(w) {
		table_label(table, "%s", w->name);
		table_figure(table, "%s", auto_ratio(setting, w));
		table_figure(table, "%s", auto_may_ratio(setting, w));
		table_figure(table, "%s", crowd_ratio(setting, w));
		table_end_row(table);
	}
}

static void add(struct table *table, const char *what, enum bound bound, double target,
		double reached)
{
	bool met = bound == AT_LEAST ? reached >= target : reached <= target;

	table_label(table, "%s", what);
	table_label(table, "%s %g", bound == AT_LEAST ? "≥" : "≤", target);
	table_figure(table, "%s", reached);
	table_label(table, met ? "yes" : "NO");
	table_end_row(table);
}

static void add_worst(struct table *table, enum setting setting, const char *what, double target,
		      double (*ratio)(enum setting setting, const struct workload *w))
{
	const struct workload *w, *worst = workloads;
	char label[128];

	for_each_workload(w)
		if (isnan(ratio(setting, worst)) || ratio(setting, w) < ratio(setting, worst))
			worst = w;
	snprintf(label, sizeof(label), "%s, at worst (%s)", what, worst->name);
	add(table, label, AT_LEAST, target, ratio(setting, worst));
}

static void add_flat(struct table *table, enum setting setting, const char *small,
		     const char *large)
{
	char label[128];

	snprintf(label, sizeof(label), "%s / %s", large, small);
	add(table, label, AT_LEAST, 0.8,
	    rate(setting, large, "stmk", 1) / rate(setting, small, "stmk", 1));
}

/* There are no targets for a guest, since emulation distorts even the ratios. */
void report_targets(struct table *table, enum setting setting)
{
	const struct comparison *c;

	table_start(table, "Measure,Target,Reached,Met");
	if (setting == SETTING_GUEST)
		return;
	for (c = comparisons; c < comparisons + ARRAY_SIZE(comparisons); c++)
		add(table, c->what, c->bound, c->target,
		    median(setting, c->workload, c->system, 2, c->metric) /
		    median(setting, c->workload, c->other, 2, c->metric));
	add(table, "transfer by 1 worker, in null ioctls", AT_MOST, 1.25,
	    rate(setting, "null-ioctl", "stmk", 1) / rate(setting, "transfer", "stmk", 1));
	add(table, "transfer without its system call, in ns", AT_MOST, 300,
	    1e9 / rate(setting, "transfer", "bare", 1));
	add_worst(table, setting, "auto / best mode", 0.9, auto_ratio);
	add_worst(table, setting, "auto-may / best mode", 0.9, auto_may_ratio);
	add_worst(table, setting, "16 workers / 2", 0.7, crowd_ratio);
	add_flat(table, setting, "objects-1M", "objects-10M");
	add_flat(table, setting, "handles-100", "handles-1000");
	add_flat(table, setting, "writes-10k", "writes-100k");
	add(table, "an object of 8 bytes, in bytes", AT_MOST, 48,
	    median(setting, "memory", "stmk", 1, "object-bytes"));
	add(table, "an empty region, in KiB", AT_MOST, 256,
	    median(setting, "memory", "stmk", 1, "region-bytes") / 1024);
}
