/* SPDX-License-Identifier: MIT */
/*
 * The three steps from one region's recorded files to a history with a hypothesis. merge.c
 * builds the transactions, infer.c guesses the outcome of commits that were cut short, and
 * resolve.c works out the version order. A stamp is a value of the region's clock, which each
 * commit that writes advances by one.
 */
#ifndef HISTORY_MERGE_H
#define HISTORY_MERGE_H

#include "recording.h"

struct record_file {
	char *name;
	struct record_header header;
	struct record_entry *entries;
	size_t size;		/* in memory, from the header on */
};

/* What the files say of a transaction, and the history does not keep. */
struct tx_stamps {
	uint64_t start;
	/* Its stamp; 0 if it wrote nothing, failed, or was killed before it heard. */
	uint64_t commit;
	uint64_t asked;		/* the time at which it asked to commit */
};

struct merge {
	struct history *h;
	struct tx_stamps *stamps;
	/* A version with this stamp or an earlier one may be from before the recording began. */
	uint64_t baseline;
	/* Each object's writes by visible transactions, keyed and sorted by stamp. */
	struct keyed *versions;
	/* By object: where its versions start; one more entry marks the end. */
	uint32_t *first_version;
};

int merge_files(const struct record_file *files, size_t count, struct history *h,
		struct input_error *error);

/* The number of @items, which are sorted, whose key is at most @key. */
uint32_t count_up_to(const struct keyed *items, uint32_t count, uint64_t key);
/* The visible transactions that have a stamp, keyed and sorted by it. */
struct keyed *sorted_commits(const struct merge *m, uint32_t *count);
void index_versions(struct merge *m);

/* Gives each commit-pending transaction the stamp that it probably took, if any. */
void infer_stamps(struct merge *m);
/* Builds the hypothesis from the stamps, and works out the values that were not recorded. */
void resolve(struct merge *m);

#endif
