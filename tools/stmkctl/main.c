// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "commands/commands.h"

static const struct command *const commands[] = {
	&ls_command,
	&create_command,
	&resize_command,
	&rm_command,
	&stat_command,
	&gc_command,
	&names_command,
	&get_command,
	&who_command,
	&top_command,
	&dump_command,
	&restore_command,
	&check_command,
	&replay_command,
	&graph_command,
};

static void usage(FILE *out)
{
	fputs("Usage: stmkctl COMMAND [OPTION]... [ARGUMENT]...\n"
	      "Works with stmk's regions and with histories of transactions.\n\n", out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-10s%s\n", commands[i]->name, commands[i]->summary);
	fputs("\n'stmkctl COMMAND --help' says more. Put -- before a name that starts with -.\n\n"
	      "Exit status: 0 done, 1 no (no such region or object, or it exists already),\n"
	      "2 bad arguments or input, or another failure, 3 undecided, 4 no module,\n"
	      "5 no permission, 6 no room.\n", out);
}

static int run(int argc, char **argv)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(argv[0], commands[i]->name))
			return commands[i]->run(argc, argv);

	if (strcmp(argv[0], "--help") && strcmp(argv[0], "-h") && strcmp(argv[0], "help")) {
		complain("there is no command '%s'; 'stmkctl --help' lists them", argv[0]);
		return STATUS_ERROR;
	}
	usage(stdout);
	return STATUS_OK;
}

/* If these are closed, a file that we open could take their place and get our messages. */
static bool fill_standard_descriptors(void)
{
	/* Opened the wrong way round, so that using one still fails as it would have. */
	for (int fd = 0; fd < 3; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", fd ? O_RDONLY : O_WRONLY) != fd)
			return false;
	return true;
}

int main(int argc, char **argv)
{
	int status;

	if (!fill_standard_descriptors())
		return STATUS_ERROR;
	if (argc < 2) {
		usage(stderr);
		return STATUS_ERROR;
	}
	status = run(argc - 1, argv + 1);
	if (fflush(stdout) || ferror(stdout)) {
		complain("cannot write the output: %s", strerror(errno));
		return STATUS_ERROR;
	}
	return status;
}
