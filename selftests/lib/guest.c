// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/klog.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest.h"
#include "test_region.h"

#define SYSLOG_ACTION_CONSOLE_LEVEL	8

static void must(bool done, const char *what)
{
	if (done)
		return;
	fprintf(stderr, "# %s: %s\n", what, strerror(errno));
	exit(EXIT_FAILURE);
}

void guest_write(const char *path, const char *format, ...)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	va_list args;

	va_start(args, format);
	must(fd >= 0 && vdprintf(fd, format, args) >= 0, path);
	va_end(args);
	close(fd);
}

uint64_t guest_number(const char *path, const char *key)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	char text[4096] = {};
	const char *at;

	must(fd >= 0 && read(fd, text, sizeof(text) - 1) >= 0, path);
	close(fd);
	at = strstr(text, key);
	must(at, key);
	return strtoull(at + strlen(key), NULL, 10);
}

void guest_quiet(void)
{
	must(!klogctl(SYSLOG_ACTION_CONSOLE_LEVEL, NULL, 1), "klogctl");
}

void guest_loud(void)
{
	must(!klogctl(SYSLOG_ACTION_CONSOLE_LEVEL, NULL, 5), "klogctl");
}

void guest_become(uid_t uid)
{
	must(!seteuid(0) && !seteuid(uid), "seteuid");
}

int guest_wait(pid_t pid)
{
	int status;

	must(pid > 0, "fork");
	while (waitpid(pid, &status, 0) < 0)
		must(errno == EINTR, "waitpid");
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
