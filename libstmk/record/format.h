/* SPDX-License-Identifier: MIT */
/*
 * What libstmk stores under STMK_RECORD and stmkctl reads: one file for each
 * handle, a header and then entries, little-endian. Any change of meaning takes
 * a new RECORD_VERSION, and stmkctl goes on reading the old ones.
 */
#ifndef STMK_RECORD_FORMAT_H
#define STMK_RECORD_FORMAT_H

#include <stdint.h>

#include <linux/stmk.h>

#define RECORD_MAGIC	"STMKREC"
#define RECORD_VERSION	2
#define RECORD_SUFFIX	".rec"

struct record_header {
	char magic[8];
	uint32_t version;
	uint32_t order;		/* enum stmk_order */
	uint64_t region;
	uint32_t pid;
	uint32_t error;		/* the errno that cut the recording short, or 0 */
	/* Moves only past whole steps, so a kill leaves none half written. */
	uint64_t nr_entries;
	uint64_t reserved[3];
};

/*
 * A transaction is BEGIN, its reads, its changes and COMMIT if it asked to commit
 * any, and END. A kill cuts the last one short. Times are CLOCK_MONOTONIC, and a
 * stamp of 0 is unknown.
 *
 * Contents have two hashes, both 0 if the object does not exist. @sum is linear
 * in the 64-bit words, so that an add's effect on it is known without the bytes.
 * That makes it weak, so objects that nothing adds to are known by @detail too.
 */
enum record_type {
	/* @detail: enum stmk_mode. @time: before it began. @stamp: the clock at its start. */
	RECORD_BEGIN = 1,
	/* @sum, @detail: what it got. @stamp: that version's. */
	RECORD_READ,
	/*
	 * @sum, @detail: what it wrote. @stamp: 0 if it went at the end of the list, or
	 * else of the version right below it. Format 1 names the one above instead.
	 */
	RECORD_WRITE,
	/* @sum: its effect, unless @detail is 1 for unaligned. @stamp: of the version added to. */
	RECORD_ADD,
	/* @detail: the number of changes. @time: before it asked. @stamp: its own. */
	RECORD_COMMIT,
	/* @detail: enum record_outcome. @time: after it ended. */
	RECORD_END,
};

enum record_outcome {
	RECORD_ABORTED,
	RECORD_COMMITTED,
	RECORD_LEFT_OUT,	/* a failed forwarding attempt, which need not be opaque */
};

struct record_entry {
	uint32_t type;
	uint32_t detail;
	union {
		uint64_t ref;
		uint64_t time;
	};
	uint64_t sum;
	uint64_t stamp;
};

/*
 * While COMMIT is the last entry, this follows it. The commit's ioctl writes its
 * answer here, so even a process that is killed inside it leaves its stamp.
 */
struct record_receipt {
	struct stmk_commit_args args;
	struct stmk_placed placed[];
};

_Static_assert(sizeof(struct record_header) == 64, "the format is stored");
_Static_assert(sizeof(struct record_entry) == 32, "the format is stored");
_Static_assert(sizeof(struct record_receipt) == 56, "the format is stored");

static inline uint64_t record_receipt_size(uint32_t nr_changes)
{
	return sizeof(struct record_receipt) + (uint64_t)nr_changes * sizeof(struct stmk_placed);
}

/*
 * Moves the stamps from the receipt into the entries. @commit gets its own stamp last, so if it has
 * one, this has already been done.
 */
static inline void record_take_receipt(struct record_entry *commit, uint32_t version)
{
	const struct record_receipt *receipt = (const void *)(commit + 1);
	struct record_entry *changes = commit - commit->detail;

	if (commit->stamp || !receipt->args.stamp)
		return;
	for (uint32_t i = 0; i < commit->detail; i++)
		if (changes[i].type == RECORD_ADD || receipt->placed[i].above)
			changes[i].stamp = version == 1 && changes[i].type != RECORD_ADD ?
					   receipt->placed[i].above : receipt->placed[i].below;
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	commit->stamp = receipt->args.stamp;
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
}

#endif
