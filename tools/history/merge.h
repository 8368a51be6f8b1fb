/* SPDX-License-Identifier: MIT */
/* The steps from one region's files to a history and its claim. */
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
	uint64_t commit;	/* 0 if it wrote nothing, did not commit, or never heard */
	uint64_t asked;		/* the time at which it asked to commit */
};

struct merge {
	struct history *h;
	struct tx_stamps *stamps;
	/* What is stamped at or before this may have been written before recording began. */
	uint64_t baseline;
	/* Each object's writes by visible transactions, keyed and sorted by stamp. */
	struct keyed *versions;
	uint32_t *first_version;	/* by object, and one past the last */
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
/* Turns stamps into the claim, and works out the values that were not recorded. */
void resolve(struct merge *m);

#endif
