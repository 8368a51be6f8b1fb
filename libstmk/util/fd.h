/* SPDX-License-Identifier: MIT */
/*
 * A program that was started with descriptors 0 to 2 closed may still write to those
 * numbers, or dup2() over them. So none of the library's descriptors may stay there.
 */
#ifndef STMK_FD_H
#define STMK_FD_H

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "util/cancel.h"

#define STMK_FD_MIN	(STDERR_FILENO + 1)

/* Gives a close-on-exec copy of @fd, or a negative errno. */
static inline int stmk_fd_copy(int fd)
{
	int copy = fcntl(fd, F_DUPFD_CLOEXEC, STMK_FD_MIN);

	/* EINVAL means that RLIMIT_NOFILE allows no number so high. */
	return copy >= 0 ? copy : errno == EINVAL ? -EMFILE : -errno;
}

/* Takes the result of open() or the like. Gives a descriptor to keep, or a negative errno. */
static inline int stmk_fd_keep(int fd)
{
	STMK_NO_CANCEL();
	int copy;

	if (fd < 0)
		return -errno;
	if (fd >= STMK_FD_MIN)
		return fd;
	copy = stmk_fd_copy(fd);
	close(fd);
	return copy;
}

#endif
