// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/util.h"
#include "output_file.h"

/*
 * The output goes to the temporary file @draft, which is renamed to @target at the end. Both are
 * NULL if the output is written in place.
 */
static char *target, *draft;

static void remove_draft(int signal)
{
	unlink(draft);
	raise(signal);
}

static void handle_signals(void (*handler)(int))
{
	static const int signals[] = { SIGHUP, SIGINT, SIGTERM, SIGXFSZ };
	struct sigaction action = { .sa_handler = handler, .sa_flags = SA_RESETHAND }, old;

	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		if (!sigaction(signals[i], NULL, &old) && old.sa_handler != SIG_IGN)
			sigaction(signals[i], &action, NULL);
}

static char *folder_of(const char *path)
{
	char *copy = xasprintf("%s", path), *folder = xasprintf("%s", dirname(copy));

	free(copy);
	return folder;
}

static void forget_draft(void)
{
	handle_signals(SIG_DFL);
	free(target);
	free(draft);
	target = NULL;
	draft = NULL;
}

bool output_is_draft(void)
{
	return draft;
}

FILE *output_open(const char *path)
{
	struct stat old;
	char *folder;
	FILE *file;
	int fd;

	if (!strcmp(path, "-"))
		return fdopen(dup(STDOUT_FILENO), "w");
	if (!*path || (!stat(path, &old) && !S_ISREG(old.st_mode)))
		return fopen(path, "we");

	/* If @path is a symbolic link, replace the file that it points to, and keep the link. */
	target = realpath(path, NULL) ?: xasprintf("%s", path);
	folder = folder_of(target);
	draft = xasprintf("%s/.stmkctl-XXXXXX", folder);
	free(folder);
	handle_signals(remove_draft);
	fd = mkostemp(draft, O_CLOEXEC);
	file = fd < 0 ? NULL : fdopen(fd, "w");
	if (!file) {
		int cause = errno;

		if (fd >= 0)
			unlink(draft);
		forget_draft();
		errno = cause;
	}
	return file;
}

/* fsync() gives EINVAL for pipes, and for folders on some file systems. That is no failure. */
static int sync_fd(int fd)
{
	return fsync(fd) && errno != EINVAL ? -errno : 0;
}

static int put_in_place(void)
{
	char *folder;
	int fd, err;

	if (rename(draft, target))
		return -errno;
	folder = folder_of(target);
	fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	free(folder);
	if (fd < 0)
		return 0;
	err = sync_fd(fd);
	close(fd);
	return err;
}

int output_close(FILE *file, bool keep)
{
	int err = 0;

	if (keep)
		err = fflush(file) ? -errno : sync_fd(fileno(file));
	if (fclose(file) && keep && !err)
		err = -errno;
	if (!draft)
		return err;
	if (keep && !err)
		err = put_in_place();
	if (!keep || err)
		unlink(draft);
	forget_draft();
	return err;
}
