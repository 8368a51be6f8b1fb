/* SPDX-License-Identifier: GPL-2.0 */
/* Seccomp filters, for this thread and those that it starts. Failure ends the test. */
#ifndef REFUSE_H
#define REFUSE_H

#include <stdint.h>

/* Makes the system call @nr fail with @error. */
void refuse_call(int nr, int error);
/* Makes mmap() fail with @error if it has all of @flags, and asks for @bytes or more. */
void refuse_mmap(uint32_t flags, uint32_t bytes, int error);

#endif /* REFUSE_H */
