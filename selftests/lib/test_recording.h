/* SPDX-License-Identifier: GPL-2.0 */
/* Records what a test does, and judges it. */
#ifndef TEST_RECORDING_H
#define TEST_RECORDING_H

#include "history/judge.h"

/* The verdict and the counts for all of a recording's regions together. */
struct test_judgement {
	/*
	 * The history is opaque, and in the version order that was recorded, not just in some
	 * other.
	 */
	bool opaque;
	unsigned int regions, transactions, reads, writes;
	unsigned int by_status[TX_ABORTED + 1];
	/* What `stmkctl check` would print, or the cause of a refusal. */
	char report[4096];
};

/* Makes a directory and points STMK_RECORD at it, for the handles that are opened from now on. */
const char *test_record_start(void);
/* Unsets STMK_RECORD, and removes the directory. */
void test_record_stop(void);
/* The result lasts until the next call. */
const struct test_judgement *test_record_judge(const char *dir);

#endif /* TEST_RECORDING_H */
