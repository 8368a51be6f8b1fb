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
	/* @argv[0] is the command's name. Returns an exit status. */
	int (*run)(int argc, char **argv);
};

/* Prints one line on stderr, escaped as by put_text(). */
void complain(const char *format, ...) __printf(1, 2);
/* Like complain(), and adds a line that points to --help. Returns STATUS_ERROR. */
int usage_error(const struct command *command, const char *format, ...) __printf(2, 3);
/* Prints @error on stderr as FILE:LINE:COLUMN, the form that editors can jump to. */
void complain_of_input(const char *path, const struct input_error *error);

/*
 * Returns the next option, like getopt_long(). @options must include HELP_OPTION. For --help or
 * a bad option, this function prints the answer itself and exits.
 */
int next_option(const struct command *command, int argc, char **argv,
		const struct option *options);
/*
 * Parses all the options of a command that takes only --json, and also --null if @names is set.
 * It handles --help and bad options as next_option() does.
 */
enum output_format output_format(const struct command *command, int argc, char **argv, bool names);

#endif
