/* SPDX-License-Identifier: GPL-2.0 */
/* Running commands as a user would, and looking at what they print. */
#ifndef SHELL_H
#define SHELL_H

#include <stdbool.h>

#ifndef __printf
#define __printf(...) __attribute((format(printf, __VA_ARGS__)))
#endif

/* The last command's output and errors together. */
extern char *shell_output;

/* Runs a line of sh. Returns its exit status, or 128 plus its signal. */
int shell(const char *format, ...) __printf(1, 2);
/* Returns whether @shell_output contains the text. If not, it logs the output. */
bool printed(const char *format, ...) __printf(1, 2);

#endif /* SHELL_H */
