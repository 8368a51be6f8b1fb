/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Helpers for tests that run as the superuser in a guest, and change its kernel's settings. A
 * failure ends the test.
 */
#ifndef GUEST_H
#define GUEST_H

#include <stdint.h>
#include <sys/types.h>

#define GUEST_PARAMETERS "/sys/module/stmk/parameters/"

/*
 * These write and read files of /proc and /sys. guest_number() returns the number that follows
 * @key, or the first in the file if @key is "".
 */
void guest_write(const char *path, const char *format, ...) __attribute__((format(printf, 2, 3)));
uint64_t guest_number(const char *path, const char *key);

/*
 * guest_quiet() keeps the kernel messages that a test provokes on purpose off the console, until
 * guest_loud(). Reports of kernel bugs still appear.
 */
void guest_quiet(void);
void guest_loud(void);

/* Acts as @uid, with no capability, until it is called with 0. The group stays 0. */
void guest_become(uid_t uid);

/* Waits for a child. Returns its exit status, or 128 plus its signal. */
int guest_wait(pid_t pid);

#endif /* GUEST_H */
