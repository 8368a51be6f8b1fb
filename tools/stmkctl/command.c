// SPDX-License-Identifier: MIT
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "command.h"
#include "common/escape.h"
#include "history/script.h"

static __printf(1, 0) void vcomplain(const char *format, va_list args)
{
	char *message;

	/* If stdout and stderr are one file, the complaint must follow what was printed so far. */
	fflush(stdout);
	fputs("stmkctl: ", stderr);
	if (vasprintf(&message, format, args) >= 0) {
		put_text(stderr, message);
		free(message);
	}
	fputc('\n', stderr);
}

void complain(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vcomplain(format, args);
	va_end(args);
}

void complain_of_input(const char *path, const struct input_error *error)
{
	if (error->line)
		complain("%s:%u:%u: %s", path, error->line, error->column, error->cause);
	else
		complain("%s: %s", path, error->cause);
}

int usage_error(const struct command *command, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vcomplain(format, args);
	va_end(args);
	fprintf(stderr, "Try 'stmkctl %s --help'.\n", command->name);
	return STATUS_ERROR;
}

int next_option(const struct command *command, int argc, char **argv,
		const struct option *options)
{
	int option = getopt_long(argc, argv, ":h", options, NULL);

	switch (option) {
	case 'h':
		printf("Usage: stmkctl %s %s\n%s.\n\n%s", command->name, command->arguments,
		       command->summary, command->help);
		exit(STATUS_OK);
	case ':':
		exit(usage_error(command, "%s needs a value", argv[optind - 1]));
	case '?':
		if (optopt && argv[optind - 1][0] != '-')
			exit(usage_error(command, "bad option -%c", optopt));
		exit(usage_error(command, "bad option %s", argv[optind - 1]));
	}
	return option;
}

enum output_format output_format(const struct command *command, int argc, char **argv, bool names)
{
	static const struct option options[] = {
		{ "null", no_argument, NULL, '0' }, { "json", no_argument, NULL, 'j' },
		HELP_OPTION, {}
	};
	enum output_format format = FORMAT_TEXT;
	int option;

	while ((option = next_option(command, argc, argv, options + !names)) != -1) {
		if (format == (option == 'j' ? FORMAT_NULL : FORMAT_JSON))
			exit(usage_error(command, "give only one of --json and --null"));
		format = option == 'j' ? FORMAT_JSON : FORMAT_NULL;
	}
	return format;
}
