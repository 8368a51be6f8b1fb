/* SPDX-License-Identifier: GPL-2.0 */
/* For tests that are root in a guest, and change its kernel's settings. Failure ends the test. */
#ifndef GUEST_H
#define GUEST_H

#include <stdint.h>
#include <sys/types.h>

#define GUEST_PARAMETERS "/sys/module/stmk/parameters/"

/* Files of /proc and /sys. A number is the one after @key, or the first if that is "". */
void guest_write(const char *path, const char *format, ...) __attribute__((format(printf, 2, 3)));
uint64_t guest_number(const char *path, const char *key);

/* Keeps from the console the messages that a test provokes, though not the reports of bugs. */
void guest_quiet(void);
void guest_loud(void);

/* Acts as @uid, with no capability, until it is called with 0. The group stays 0. */
void guest_become(uid_t uid);

/* Waits for a child. Gives its exit status, or 128 plus its signal. */
int guest_wait(pid_t pid);

#endif /* GUEST_H */
