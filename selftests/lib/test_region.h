/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What lets one test run both natively and in a guest. The environment decides:
 *
 *   STMK_TEST_LOCAL=1   regions are STMK_O_LOCAL; otherwise they are on /dev/stm
 *   STMK_TEST_SEED=N    repeats a run; otherwise each run has a new seed
 *   STMK_TEST_SHRINK=N  test_scale() divides by N; 1 if local, otherwise 10. The
 *                       runner gives the debug guest 30.
 */
#ifndef TEST_REGION_H
#define TEST_REGION_H

#include <stdbool.h>
#include <stdint.h>
#include <stmk.h>

/* The number in the environment variable @name, or @fallback if that is not set. */
uint64_t test_setting(const char *name, uint64_t fallback);
bool test_is_local(void);
/* Ends the test with a message unless @err is 0. */
void test_must(int err, const char *what);

/* A new unnamed region. @options may be NULL. Failure ends the test with a message. */
struct stmk_region *test_region_open(const struct stmk_options *options);
/* The same with more STMK_O_* flags. */
struct stmk_region *test_region_open_as(unsigned int flags, const struct stmk_options *options);
struct stmk_tx *test_tx_open(struct stmk_region *region);
struct stmk_stats test_region_stats(struct stmk_region *region);
/* Collects old versions first, and then returns the statistics. */
struct stmk_stats test_region_settle(struct stmk_region *region);
/* The number of the users' objects, after a collection. */
uint64_t test_region_objects(struct stmk_region *region);

/* This process's seed, which the first call prints. Call it before starting workers. */
uint64_t test_seed(void);
/* The next number of the sequence in @state, which may start from any value. */
uint64_t test_random(uint64_t *state);
/* The same, from 0 to @bound - 1. */
uint64_t test_below(uint64_t *state, uint64_t bound);

/* @count, cut down to suit an emulated guest; at least 1. */
unsigned long test_scale(unsigned long count);

#endif /* TEST_REGION_H */
