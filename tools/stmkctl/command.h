/* SPDX-License-Identifier: MIT */
/* What stmkctl's commands share: the parsing of options, and error messages. */
#ifndef STMKCTL_COMMAND_H
#define STMKCTL_COMMAND_H

#include <getopt.h>

#include "common/status.h"
#include "common/util.h"

struct input_error;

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

/* Prints one line on stderr, escaped as by put_text(). */
void complain(const char *format, ...) __printf(1, 2);
/* The same, with a pointer to --help. Gives STATUS_ERROR. */
int usage_error(const struct command *command, const char *format, ...) __printf(2, 3);
/* Prints @error on stderr, in the form that editors jump to. */
void complain_of_input(const char *path, const struct input_error *error);

/*
 * getopt_long() for long options, among which "help" must map to 'h'. Answers
 * that one and bad options itself, and then exits.
 */
int next_option(const struct command *command, int argc, char **argv,
		const struct option *options);
/* The same for all the options of a command that takes only --json, and --null if @names. */
enum output_format output_format(const struct command *command, int argc, char **argv, bool names);

#endif
