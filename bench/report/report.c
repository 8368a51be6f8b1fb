// SPDX-License-Identifier: GPL-2.0
#include <math.h>
#include <string.h>

#include "report.h"

#define PEERS	"stmk,read-only,mutex,rwlock,lmdb,sqlite,libitm"
#define ALL_STMK	"stmk,read-only,bare," MODES
#define MANY_CORES	64

#define for_each_count(n) for (n = 1; n <= WORKERS_MAX; n++)

static void add_row(struct table *table, struct result_key key, const char *suffix,
		    const char *columns)
{
	char system[64];

	table_label(table, "%s%s", key.workload, suffix);
	table_label(table, "%u", key.workers);
	for (key.system = system; list_next(&columns, system, sizeof(system));)
		table_result(table, key);
	table_end_row(table);
}

static void add_rates(struct table *table, enum setting setting, enum group group,
		      const char *columns)
{
	struct result_key key = { .setting = setting };
	const struct workload *w;

	for_each_workload(w) {
		if (w->group != group)
			continue;
		key.workload = w->name;
		for_each_count(key.workers) {
			key.metric = "rate";
			add_row(table, key, "", columns);
			key.metric = "beside";
			add_row(table, key, ", updates", columns);
		}
	}
}

static void report_peers(struct table *table, enum setting setting)
{
	table_start(table, "Workload,Workers," PEERS);
	add_rates(table, setting, GROUP_PEERS, PEERS);
}

static void report_modes(struct table *table, enum setting setting)
{
	table_start(table, "Workload,Workers," MODES);
	add_rates(table, setting, GROUP_MODES, MODES);
	add_rates(table, setting, GROUP_PEERS, MODES);
}

static void report_restarts(struct table *table, enum setting setting)
{
	const struct workload *w;
	const char *modes;
	char mode[64];
	unsigned int n;

	table_start(table, "Workload,Workers," MODES ",rollback: partial");
	for_each_workload(w) {
		for_each_count(n) {
			table_label(table, "%s", w->name);
			table_label(table, "%u", n);
			for (modes = MODES; list_next(&modes, mode, sizeof(mode));)
				table_figure(table, "%s",
					     median(setting, w->name, mode, n, "restarts"));
			table_figure(table, "%s",
				     median(setting, w->name, "rollback", n, "rollbacks"));
			table_end_row(table);
		}
	}
}

/* A conflict counts whether it ends in a restart or a partial rollback. */
static double conflicts(enum setting setting, const char *workload, const char *mode,
			unsigned int n)
{
	return median(setting, workload, mode, n, "restarts") +
	       median(setting, workload, mode, n, "rollbacks");
}

static void add_change(struct table *table, double ratio)
{
	table_figure(table, ratio > 1 ? "%s%% more" : "%s%% fewer", fabs(100 * (1 - ratio)));
}

static void report_papers(struct table *table, enum setting setting)
{
	/* From table 1 of the paper on DATM, and table 7 of that on CaPR+. */
	static const struct {
		const char *workload, *mode;
		unsigned int workers;
		double ratio;
	} rows[] = {
		{ "counter", "forward", 8, 1 - 0.995 },
		{ "travel", "forward", 8, 1 - 0.982 },
		{ "maze", "forward", 8, 1 - 0.900 },
		{ "tree", "rollback", 2, 75.0 / 81 },
		{ "tree", "rollback", 8, 160.0 / 134 },
		{ "tree", "rollback", 16, 184.0 / 196 },
	}, *r;
	static const unsigned int counts[] = { 2, 8, 16 };
	unsigned int i;

	table_start(table, "Workload,Mode,The paper,2 workers,8 workers,16 workers");
	for (r = rows; r < rows + ARRAY_SIZE(rows); r++) {
		table_label(table, "%s", r->workload);
		table_label(table, "%s", r->mode);
		table_label(table, "%.1f%% %s with %u threads", fabs(100 * (1 - r->ratio)),
			    r->ratio > 1 ? "more" : "fewer", r->workers);
		for (i = 0; i < ARRAY_SIZE(counts); i++)
			add_change(table, conflicts(setting, r->workload, r->mode, counts[i]) /
					  conflicts(setting, r->workload, "restart", counts[i]));
		table_end_row(table);
	}
}

static void report_scale(struct table *table, enum setting setting)
{
	const struct workload *w;

	table_start(table, "Workload,Workers,Per second");
	for_each_workload(w)
		if (w->ops == &null_ioctl_ops)
			add_row(table, (struct result_key){ setting, w->name, NULL, 1, "rate" }, "",
				"stmk");
	add_rates(table, setting, GROUP_SCALE, "stmk");
}

static void add_quantiles(struct table *table, enum setting setting, const char *workload,
			  const char *label)
{
	static const char *const metrics[] = { "median-ns", "99%-ns", "99.9%-ns", "99.99%-ns" };
	unsigned int n, i;

	for_each_count(n) {
		table_label(table, "%s", label);
		table_label(table, "%u", n);
		for (i = 0; i < ARRAY_SIZE(metrics); i++)
			table_figure(table, "%s µs",
				     median(setting, workload, "stmk", n, metrics[i]) / 1000);
		table_end_row(table);
	}
}

static void report_latency(struct table *table, enum setting setting)
{
	table_start(table, "Time of,Workers,Median,99%,99.9%,99.99%");
	add_quantiles(table, setting, "latency", "a commit");
	add_quantiles(table, setting, "lock", "a holding of the lock");
}

/*
 * Commits take turns under the region's lock, and do the rest of their work side by side. So the
 * time under the lock bounds the rate of commits on any number of cores.
 */
static void report_lock(struct table *table, enum setting setting)
{
	double held, each;
	unsigned int n;

	table_start(table,
		    "Workers,Whole transfer,Under the lock,Cores that fill it,Ceiling on 64 cores");
	for_each_count(n) {
		held = median(setting, "lock", "stmk", n, "held-ns");
		each = n * 1e9 / median(setting, "lock", "stmk", n, "rate");
		table_label(table, "%u", n);
		table_figure(table, "%s µs", each / 1000);
		table_figure(table, "%s ns", held);
		table_figure(table, "%s", each / held);
		table_figure(table, "%s/s", fmin(1e9 / held, MANY_CORES * 1e9 / each));
		table_end_row(table);
	}
}

static void report_holds(struct table *table, enum setting setting)
{
	struct result_key key = { .setting = setting, .metric = "longest-hold-us" };
	const struct workload *w;

	table_start(table, "Workload,Workers," ALL_STMK);
	for_each_workload(w) {
		key.workload = w->name;
		for_each_count(key.workers)
			add_row(table, key, "", ALL_STMK);
	}
}

static const struct report {
	const char *name;
	const char *title;
	void (*fill)(struct table *table, enum setting setting);
} reports[] = {
	{ "peers", "Transactions per second, beside the peers", report_peers },
	{ "modes", "Transactions per second, in each mode", report_modes },
	{ "restarts", "Restarts for each 100 transactions", report_restarts },
	{ "papers", "Conflicts, against those of restarting", report_papers },
	{ "choice", "STMK_AUTO against the best fixed mode, and many workers against 2",
	  report_choice },
	{ "scale", "Scale", report_scale },
	{ "latency", "Latency of transfers", report_latency },
	{ "lock", "The region's lock", report_lock },
	{ "holds", "The longest hold of the lock, in µs of CPU time", report_holds },
	{ "targets", "Targets", report_targets },
	{}
};

static void print(const struct report *report, enum setting setting, bool titled)
{
	struct table table;
	char title[128];

	snprintf(title, sizeof(title), "%s (%s)", report->title, setting_names[setting]);
	report->fill(&table, setting);
	table_print(&table, titled ? title : NULL);
}

static void print_conditions(enum setting setting)
{
	static const char *const meanings[NR_SETTINGS] = {
		[SETTING_MODEL] = "Not the module: its engine in userspace, a null ioctl per entry",
		[SETTING_MODULE] = "The module, between processes",
		[SETTING_GUEST] = "The module, between processes, under emulation: ratios only",
	};

	if (conditions[setting])
		printf("Setting: %s\n    %s.\n    %s.\n\n", setting_names[setting],
		       meanings[setting], conditions[setting]);
}

void report_all(void)
{
	const struct report *report;
	int setting;

	/* Print the model last, so that its table of targets ends the output. */
	for (setting = NR_SETTINGS; setting--;) {
		print_conditions(setting);
		for (report = reports; report->name && conditions[setting]; report++)
			print(report, setting, true);
	}
}

bool report_one(const char *name, enum setting setting)
{
	const struct report *report = reports;

	while (report->name && strcmp(name, report->name))
		report++;
	if (report->name)
		print(report, setting, false);
	else if (!strcmp(name, "conditions"))
		print_conditions(setting);
	else if (!strcmp(name, "chart"))
		report_chart(setting);
	else
		return false;
	return true;
}
