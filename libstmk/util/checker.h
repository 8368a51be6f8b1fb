/* SPDX-License-Identifier: MIT */
/*
 * What the library tells a checker that is watching the program: valgrind's memcheck,
 * ThreadSanitizer or MemorySanitizer. None of them can see into the kernel, and the
 * sanitizers see only the library's calls to the C library. Without a checker these
 * calls do nothing, but a fast path should still test its region's @checked first.
 */
#ifndef STMK_CHECKER_H
#define STMK_CHECKER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

bool stmk_checker_is_present(void);
/* Whether stmk_checker_read() must be told of every read, so that none may take a fast path. */
bool stmk_checker_needs_reads(void);

/* The bytes have been given values in a way that the checker could not see. */
void stmk_checker_define(const void *start, size_t size);

/* These bracket code whose threads synchronize in a way that the checker cannot see. */
void stmk_checker_pause(void);
void stmk_checker_resume(void);

/* For an ioctl on the region whose id is @region. Call the second only if it succeeded. */
void stmk_checker_before_call(uint64_t region, unsigned int cmd, const void *arg);
void stmk_checker_after_call(uint64_t region, unsigned int cmd, const void *arg);

/* The program is about to be given the object @ref. */
void stmk_checker_read(uint64_t region, uint64_t ref, const void *data, size_t size);
/* A forwarding transaction is about to commit its writes. */
void stmk_checker_source_commits(uint64_t region);
/* Every transaction that forwarded a value to this thread has committed. */
void stmk_checker_sources_committed(uint64_t region);

/* A stack of the library's own. The first gives a number for the second. */
unsigned int stmk_checker_add_stack(const char *bottom, const char *top);
void stmk_checker_remove_stack(unsigned int id);

#endif
