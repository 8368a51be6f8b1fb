// SPDX-License-Identifier: GPL-2.0
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "common/util.h"
#include "shell.h"

char *shell_output;

int shell(const char *format, ...)
{
	char *line, *command;
	static size_t room;
	va_list args;
	FILE *pipe;
	int status;

	va_start(args, format);
	line = xvasprintf(format, args);
	va_end(args);
	command = xasprintf("exec 2>&1; %s", line);
	pipe = popen(command, "re");
	if (!pipe)
		abort();
	if (getdelim(&shell_output, &room, 0, pipe) < 0)
		*shell_output = 0;
	status = pclose(pipe);
	free(command);
	free(line);
	return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

bool printed(const char *format, ...)
{
	va_list args;
	char *text;
	bool found;

	va_start(args, format);
	text = xvasprintf(format, args);
	va_end(args);
	found = strstr(shell_output, text);
	if (!found) {
		fprintf(stderr, "# '%s' is not in:\n# ", text);
		for (const char *c = shell_output; *c; c++)
			fprintf(stderr, *c == '\n' ? "%c# " : "%c", *c);
		fputc('\n', stderr);
	}
	free(text);
	return found;
}
