/* SPDX-License-Identifier: MIT */
/* What stmkctl's commands share. To add one, declare it here and list it in main.c. */
#ifndef STMKCTL_COMMAND_H
#define STMKCTL_COMMAND_H

#include <getopt.h>

#include "util.h"

enum exit_status {
	STATUS_OK,
	STATUS_NO,		/* the command worked, and the answer is no */
	STATUS_ERROR,		/* bad usage, bad input, or the command could not work */
	STATUS_UNDECIDED,
	STATUS_NO_MODULE,
	STATUS_DENIED,
	STATUS_FULL,
};

enum output_format {
	FORMAT_TEXT,
	FORMAT_JSON,
	FORMAT_NULL,		/* only names, each ended by a NUL */
};

#define HELP_OPTION	{ "help", no_argument, NULL, 'h' }

struct command {
	const char *name;
	const char *arguments;
	const char *summary;
	const char *help;
	/* @argv[0] is the command's name. Gives an exit status. */
	int (*run)(int argc, char **argv);
};

extern const struct command ls_command;
extern const struct command create_command;
extern const struct command rm_command;
extern const struct command stat_command;
extern const struct command gc_command;
extern const struct command names_command;
extern const struct command get_command;
extern const struct command who_command;
extern const struct command top_command;
extern const struct command dump_command;
extern const struct command restore_command;
extern const struct command check_command;
extern const struct command graph_command;
extern const struct command replay_command;

/* Prints one line on stderr, escaped as by put_text(). */
void complain(const char *format, ...) __printf(1, 2);
/* The same, with a pointer to --help. Gives STATUS_ERROR. */
int usage_error(const struct command *command, const char *format, ...) __printf(2, 3);

/*
 * getopt_long() for long options, among which "help" must map to 'h'. Answers
 * that one and bad options itself, and then exits.
 */
int next_option(const struct command *command, int argc, char **argv,
		const struct option *options);
/* The same for all the options of a command that takes only --json, and --null if @names. */
enum output_format output_format(const struct command *command, int argc, char **argv, bool names);

#endif
