// SPDX-License-Identifier: GPL-2.0
/* The benchmark's command line. */
#include <getopt.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "report/report.h"

#define SMALL_SHRINK	50

static const char *from, *table_name;
static bool csv;

static void help(void)
{
	puts("usage: bench [OPTION]...\n"
	     "Runs stmk and its peers in turn, checks their results, and prints the medians.\n"
	     "\n"
	     "  -S, --setting NAME    model (the default): the engine natively, and a null ioctl\n"
	     "                        for each entry; module: /dev/stm; guest: that, under emulation\n"
	     "  -w, --workloads LIST  only these; a list is separated by commas\n"
	     "  -s, --systems LIST    only these peers and modes\n"
	     "  -n, --workers LIST    in place of each workload's usual numbers\n"
	     "  -d, --duration S      of each run (0.1)\n"
	     "  -r, --repeats N       of each run (3)\n"
	     "      --steps N         for each worker, in place of a duration\n"
	     "      --small           a fiftieth of the data, to try the program out\n"
	     "      --csv             print CSV in place of the tables\n"
	     "      --from FILE       run nothing, and take the results from such CSV\n"
	     "      --table NAME      print only this, for the one setting: conditions, peers, modes,\n"
	     "                        restarts, papers, choice, scale, latency, lock, holds, targets\n"
	     "                        or chart\n"
	     "  -l, --list            the workloads and the systems");
}

static void list(void)
{
	const struct workload *workload;
	const struct system *system;

	puts("Workloads:");
	for_each_workload(workload)
		printf("  %-14s%s\n", workload->name, workload->about);
	printf("Systems:\n ");
	for_each_system(system)
		printf(" %s", system->name);
	putchar('\n');
}

static double parse_number(const char *option, const char *arg, double least, double most,
			   bool whole)
{
	char *end;
	double value = strtod(arg, &end);

	if (end == arg || *end || !(value >= least && value <= most) ||
	    (whole && (value != (long)value || arg[strspn(arg, "0123456789")])))
		die("--%s takes a number from %g to %g, not \"%s\"", option, least, most, arg);
	return value;
}

static void check_lists(void)
{
	const struct workload *workload;
	const struct system *system;
	const char *rest;
	char item[64];

	for (rest = options.workloads; list_next(&rest, item, sizeof(item));) {
		for (workload = workloads; workload->name && strcmp(workload->name, item);)
			workload++;
		if (!workload->name)
			die("there is no workload \"%s\"; try --list", item);
	}
	for (rest = options.systems; list_next(&rest, item, sizeof(item));) {
		for (system = systems; system->name && strcmp(system->name, item);)
			system++;
		if (!system->name)
			die("there is no system \"%s\"; try --list", item);
	}
	for (rest = options.workers; list_next(&rest, item, sizeof(item));)
		parse_number("workers", item, 1, WORKERS_MAX, true);
}

static enum setting setting_called(const char *name)
{
	int setting;

	for (setting = 0; setting < NR_SETTINGS; setting++)
		if (!strcmp(name, setting_names[setting]))
			return setting;
	die("--setting takes model, module or guest, not \"%s\"", name);
}

static void parse(int argc, char **argv)
{
	static const struct option known[] = {
		{ "setting", required_argument, NULL, 'S' },
		{ "workloads", required_argument, NULL, 'w' },
		{ "systems", required_argument, NULL, 's' },
		{ "workers", required_argument, NULL, 'n' },
		{ "duration", required_argument, NULL, 'd' },
		{ "repeats", required_argument, NULL, 'r' },
		{ "steps", required_argument, NULL, 'N' },
		{ "small", no_argument, NULL, 'm' },
		{ "csv", no_argument, NULL, 'c' },
		{ "from", required_argument, NULL, 'f' },
		{ "table", required_argument, NULL, 't' },
		{ "list", no_argument, NULL, 'l' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};
	int option;

	while ((option = getopt_long(argc, argv, "S:w:s:n:d:r:lh", known, NULL)) != -1) {
		switch (option) {
		case 'S':
			options.setting = setting_called(optarg);
			break;
		case 'w':
			options.workloads = optarg;
			break;
		case 's':
			options.systems = optarg;
			break;
		case 'n':
			options.workers = optarg;
			break;
		case 'd':
			options.duration = parse_number("duration", optarg, 0.001, 3600, false);
			break;
		case 'r':
			options.repeats = parse_number("repeats", optarg, 1, 1000, true);
			break;
		case 'N':
			options.steps = parse_number("steps", optarg, 1, 1e9, true);
			break;
		case 'm':
			options.shrink = SMALL_SHRINK;
			break;
		case 'c':
			csv = true;
			break;
		case 'f':
			from = optarg;
			break;
		case 't':
			table_name = optarg;
			break;
		case 'l':
			list();
			exit(0);
		case 'h':
			help();
			exit(0);
		default:
			die("try --help");
		}
	}
	if (optind < argc)
		die("\"%s\" is no option; try --help", argv[optind]);
	check_lists();
}

static void *await_signal(void *set)
{
	int signal;

	sigwait(set, &signal);
	die("%s", strsignal(signal));
}

/* The peers' files are in /dev/shm, and would go on taking memory if a signal left them there. */
static void tidy_on_signals(void)
{
	static sigset_t set;
	pthread_t thread;

	sigemptyset(&set);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGTERM);
	sigaddset(&set, SIGHUP);
	expect(!pthread_sigmask(SIG_BLOCK, &set, NULL));
	expect(!pthread_create(&thread, NULL, await_signal, &set));
}

static void run(void)
{
	const struct workload *workload;
	bool progress = isatty(STDERR_FILENO), any = false;

	tidy_on_signals();
	work_calibrate();
	conditions[options.setting] = describe_conditions();
	for_each_workload(workload) {
		if (options.workloads && !list_has(options.workloads, workload->name))
			continue;
		if (progress)
			fprintf(stderr, "%s: %-16s\r", setting_names[options.setting],
				workload->name);
		any |= run_workload(workload);
	}
	if (progress)
		fprintf(stderr, "%24s\r", "");
	if (!any)
		die("none of these workloads runs on these systems in this setting");
}

int main(int argc, char **argv)
{
	parse(argc, argv);
	if (from)
		results_read(from);
	else
		run();

	if (csv)
		results_write(stdout);
	else if (!table_name)
		report_all();
	else if (!report_one(table_name, options.setting))
		die("there is no table \"%s\"; try --help", table_name);
	if (fflush(stdout) || ferror(stdout))
		die("standard output: %m");
	return 0;
}
