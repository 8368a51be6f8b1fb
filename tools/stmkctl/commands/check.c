// SPDX-License-Identifier: MIT
/* stmkctl check */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "commands.h"
#include "common/json.h"
#include "history/recording.h"
#include "history/report.h"

struct check {
	void (*report)(FILE *out, const char *path, const struct history *h,
		       const struct verdict *v);
	int criterion;
	int order;		/* from --order, or -1 to use the order that each history states */
	uint64_t budget;
	int status;
};

/* The exit status for several files is the gravest of their statuses. */
static void note_status(struct check *check, int status)
{
	static const int gravity[] = {
		[STATUS_UNDECIDED] = 1, [STATUS_NO] = 2, [STATUS_ERROR] = 3,
	};

	if (gravity[status] > gravity[check->status])
		check->status = status;
}

static void put_json_refusal(const char *path, const struct input_error *error)
{
	struct json json = json_start(stdout);

	json_string(&json, "file", path);
	json_string(&json, "verdict", "bad input");
	json_open_object(&json, "error");
	if (error->line) {
		json_uint(&json, "line", error->line);
		json_uint(&json, "column", error->column);
	}
	json_string(&json, "cause", error->cause);
	json_close(&json);
	json_finish(&json);
}

static void refuse(struct check *check, const char *path, const struct input_error *error)
{
	complain_of_input(path, error);
	if (check->report == report_json)
		put_json_refusal(path, error);
	note_status(check, STATUS_ERROR);
}

static void check_history(struct check *check, const char *path, struct history *h)
{
	static const int statuses[] = { STATUS_OK, STATUS_NO, STATUS_UNDECIDED };
	struct verdict verdict;

	if (check->order >= 0)
		h->order = check->order;
	judge(h, check->criterion, check->budget, &verdict);
	check->report(stdout, path, h, &verdict);
	note_status(check, statuses[verdict.outcome]);
	verdict_free(&verdict);
	history_free(h);
}

static int check_script(struct check *check, const char *path, struct input_error *error)
{
	struct script script;
	struct history h;
	int ret;

	if (script_load(path, &script, error))
		return -1;
	ret = history_from_script(&script, &h, error);
	script_free(&script);
	if (!ret)
		check_history(check, path, &h);
	return ret;
}

static int check_recording(struct check *check, const char *path, struct input_error *error)
{
	struct recording recording;
	struct history h;
	int ret;

	if (recording_open(path, &recording, error))
		return -1;
	if (check->criterion == CRITERION_CONFLICT_OPACITY)
		ret = input_fail(error, 0, 0, "conflict opacity needs the time of each read, %s",
				 "which a recording does not hold");
	else
		while ((ret = recording_next(&recording, &h, error)) > 0)
			check_history(check, path, &h);
	recording_close(&recording);
	return ret;
}

static int check_path(struct check *check, const char *path, struct input_error *error)
{
	const char *suffix = strrchr(path, '.');
	struct stat st;

	if (strcmp(path, "-") && !stat(path, &st) && S_ISDIR(st.st_mode))
		return check_recording(check, path, error);
	if (suffix && !strcmp(suffix, RECORD_SUFFIX))
		return input_fail(error, 0, 0, "this is part of a recording; name its directory");
	return check_script(check, path, error);
}

static int parse_criterion(const char *word)
{
	static const char *const short_names[] = { "opaque", "conflict", "serializable" };
	int criterion = find_word(word, criterion_names, NR_CRITERIA);

	return criterion >= 0 ? criterion : find_word(word, short_names, NR_CRITERIA);
}

static int take_option(struct check *check, int option)
{
	char *end;

	switch (option) {
	case 'c':
		check->criterion = parse_criterion(optarg);
		if (check->criterion < 0)
			return usage_error(&check_command, "'%s' is not a criterion; there are %s",
					   optarg, "opacity, conflict-opacity and serializability");
		return 0;
	case 'o':
		check->order = find_word(optarg, order_names, NR_ORDERS);
		if (check->order < 0)
			return usage_error(&check_command, NOT_AN_ORDER, optarg);
		return 0;
	case 'b':
		errno = 0;
		check->budget = strtoull(optarg, &end, 10);
		if (*optarg < '0' || *optarg > '9' || *end || errno)
			return usage_error(&check_command, "'%s' is not a number of steps", optarg);
		return 0;
	default:
		if (check->report != report_text)
			return usage_error(&check_command, "give only one of --dot and --json");
		check->report = option == 'd' ? report_dot : report_json;
		return 0;
	}
}

static int run_check(int argc, char **argv)
{
	static const struct option options[] = {
		{ "criterion", required_argument, NULL, 'c' },
		{ "order", required_argument, NULL, 'o' },
		{ "budget", required_argument, NULL, 'b' },
		{ "dot", no_argument, NULL, 'd' },
		{ "json", no_argument, NULL, 'j' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};
	struct check check = { .report = report_text, .order = -1, .budget = DEFAULT_BUDGET };
	struct input_error error;
	int option;

	while ((option = next_option(&check_command, argc, argv, options)) != -1)
		if (take_option(&check, option))
			return STATUS_ERROR;
	if (optind == argc)
		return usage_error(&check_command, "name a history, or - for standard input");

	for (int i = optind; i < argc; i++)
		if (check_path(&check, argv[i], &error))
			refuse(&check, argv[i], &error);
	return check.status;
}

const struct command check_command = {
	.name = "check",
	.arguments = "[OPTION]... FILE...",
	.summary = "Judge histories for opacity",
	.help =
	"A FILE holds at most " STRING(SCRIPT_MAX_MIB) " MiB of events: r1(x,0) w2(x,1) c2\n"
	"It may also be - for standard input, or a directory that STMK_RECORD filled.\n"
	"\n"
	"  --criterion NAME  opacity (default), conflict-opacity or serializability\n"
	"  --order NAME      real-time, handle or none, in place of the history's own\n"
	"  --budget STEPS    give up a search after this many steps (" STRING(DEFAULT_BUDGET) ")\n"
	"  --dot             draw the explanation, for Graphviz\n"
	"  --json            print one JSON object a line\n"
	"\n"
	"Exit status: 0 opaque, 1 not opaque, 2 bad input, 3 undecided.\n",
	.run = run_check,
};
