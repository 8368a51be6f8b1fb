// SPDX-License-Identifier: MIT
/* stmkctl replay */
#include <stdlib.h>

#include "commands.h"
#include "history/draw.h"

/* Breaks the lines where the script does, so that the two can be compared side by side. */
static void put_history(const struct script *script, const struct event *happened)
{
	uint32_t line = 0;

	if (script->order != ORDER_REAL_TIME)
		printf("order(%s)\n", order_names[script->order]);
	for (uint32_t i = 0; i < script->nr_events; i++) {
		if (happened[i].kind == EVENT_SKIPPED)
			continue;
		if (line)
			putchar(happened[i].line == line ? ' ' : '\n');
		line = happened[i].line;
		script_put_event(stdout, script, &happened[i]);
	}
	if (line)
		putchar('\n');
}

static void complain_of_difference(const char *path, const struct script *script,
				   const struct event *expected, const struct event *happened)
{
	struct input_error error = { expected->line, expected->column, "" };
	FILE *cause = fmemopen(error.cause, sizeof(error.cause) - 1, "w");

	if (cause) {
		fputs("expected ", cause);
		script_put_event(cause, script, expected);
		if (happened->kind == EVENT_SKIPPED) {
			fputs(", but the transaction had been refused", cause);
		} else {
			fputs(", got ", cause);
			script_put_event(cause, script, happened);
		}
		fclose(cause);
	}
	complain_of_input(path, &error);
}

static int replay_file(const char *path, const struct replay_options *options, bool dot)
{
	struct picture picture = {};
	struct input_error error;
	struct event *happened;
	struct script script;
	int differences;

	if (script_load(path, &script, &error)) {
		complain_of_input(path, &error);
		return STATUS_ERROR;
	}
	happened = xcalloc(script.nr_events, sizeof(*happened));
	differences = dot ? draw_replay(&script, options, happened, &picture, &error) :
			    replay(&script, options, happened, &error);
	if (differences < 0)
		complain_of_input(path, &error);
	else if (dot)
		picture_put(stdout, &picture, path);
	else
		put_history(&script, happened);
	for (uint32_t i = 0; differences > 0 && i < script.nr_events; i++)
		if (replay_differs(&script.events[i], &happened[i]))
			complain_of_difference(path, &script, &script.events[i], &happened[i]);
	picture_free(&picture);
	free(happened);
	script_free(&script);
	return differences < 0 ? STATUS_ERROR : differences ? STATUS_NO : STATUS_OK;
}

static int run_replay(int argc, char **argv)
{
	static const struct option long_options[] = {
		{ "dot", no_argument, NULL, 'd' },
		{ "local", no_argument, NULL, 'l' },
		{ "mode", required_argument, NULL, 'm' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};
	struct replay_options options = { .mode = MODE_AUTO };
	bool dot = false;
	int option, mode;

	while ((option = next_option(&replay_command, argc, argv, long_options)) != -1) {
		switch (option) {
		case 'd':
			dot = true;
			break;
		case 'l':
			options.local = true;
			break;
		default:
			mode = find_word(optarg, mode_names, NR_MODES);
			if (mode < 0)
				return usage_error(&replay_command, NOT_A_MODE, optarg);
			options.mode = mode;
		}
	}
	if (argc - optind != 1)
		return usage_error(&replay_command, "name one history, or - for standard input");
	return replay_file(argv[optind], &options, dot);
}

const struct command replay_command = {
	.name = "replay",
	.arguments = "[OPTION]... FILE",
	.summary = "Run a history's steps against the engine",
	.help =
	"Prints the history that happened. A read may leave its answer open: r1(x)\n"
	"\n"
	"  --dot        print its precedence graph instead, for Graphviz\n"
	"  --local      use the engine in this process, which needs no module\n"
	"  --mode NAME  the mode of transactions that state none (auto)\n"
	"\n"
	"Exit status: 0 the answers are the file's, 1 some differ, 2 bad input or no engine.\n",
	.run = run_replay,
};
