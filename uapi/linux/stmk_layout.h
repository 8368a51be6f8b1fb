/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The layout of the pages mapped from /dev/stm. Unlike <linux/stmk.h> it may
 * change: a process that does not know the version reported by STMK_IOC_OPEN
 * must not look into the mappings, and uses the plain ioctls.
 *
 * Documentation/memory-ordering.rst states the protocol and its barriers.
 */
#ifndef _UAPI_LINUX_STMK_LAYOUT_H
#define _UAPI_LINUX_STMK_LAYOUT_H

#include <linux/stmk_admin.h>

#define STMK_LAYOUT		1

/* Later than every stamp. */
#define STMK_NEVER		(~0ULL)

/*
 * The gate. Its upper half counts the kernel's looks at the logs, and the bits
 * above the flags count the times that it was about to reuse versions' memory.
 */
#define STMK_GATE_CLOSED	(1ULL << 0)	/* a look is under way */
#define STMK_GATE_REORDERING	(1ULL << 1)	/* which may reorder: snapshots wait too */
#define STMK_GATE_FENCE		(1ULL << 2)	/* readers fence for themselves */
#define STMK_GATE_REUSE		(1ULL << 3)
#define STMK_GATE_LOOK		(1ULL << 32)
#define STMK_GATE_LOOKS(gate)	((__u32)((gate) >> 32))

/* The start of the store. The clock moves often, so it has cache lines to itself. */
struct stmk_header {
	__u64 gate;
	__u64 table;		/* the offset of the object table */
	__u64 heap;		/* the offset of the heap */
	__u64 nr_entries;	/* in the object table */
	__u32 nr_indexes;	/* no object had a higher index at the last look */
	__u32 has_fences;	/* the kernel may force a fence to revoke a snapshot */
	__u64 table_bytes;	/* how much of each is in use; these only grow, and are */
	__u64 heap_bytes;	/* 0 on a module whose regions cannot */
	__u64 max_bytes;	/* as it is now; 0 on such a module too */
	__u64 pad[8];
	__u64 clock;
};

/*
 * A ref is a generation and, in its lower half, an index into the object table.
 * An entry there is the same generation and the cell of the latest version.
 * No valid ref has the top bit, so an entry with that bit matches none.
 */
#define STMK_REF_INVALID	(1ULL << 63)
#define STMK_REF_INDEX(ref)	((ref) & (STMK_REF_INVALID | 0xffffffffULL))

/* A cell is an offset into the heap in these units. Cell 0 is none, and reads as zeros. */
#define STMK_CELL_SHIFT		4

/* The data follows, and then a struct stmk_trailer. */
struct stmk_version {
	__u64 stamp;		/* past the clock: not there yet */
	__u32 older;		/* a cell */
	__u32 size;		/* 0 if this version is a free */
};

/* What ordinary reads have no use for. */
struct stmk_trailer {
	__u32 age;		/* the stamp less the writer's start stamp, saturated */
	__u32 flags;		/* the kernel's own */
};

#define STMK_TRAILER_AT(size)	(sizeof(struct stmk_version) + (((size) + 7U) & ~7U))

/*
 * An entry of a read log: a read of the version of @ref that has @stamp, or of
 * its absence if that is 0. The ref 0 is a void entry. A ref with the top bit
 * starts a transaction: its low byte is the mode and @stamp the start stamp,
 * until a commit sets STMK_LOG_COMMITTED and puts its own stamp there.
 */
struct stmk_log_entry {
	__u64 ref;
	__u64 stamp;
};

#define STMK_LOG_BEGIN		STMK_REF_INVALID
#define STMK_LOG_COMMITTED	(1ULL << 62)
#define STMK_LOG_MODE(ref)	((__u8)(ref))
#define STMK_LOG_ENTRIES	4096

/* Positions in the log run freely in steps of 2, which leaves the head a flag. */
#define STMK_LOG_LIVE		1U
#define STMK_LOG_STEP		2U
#define STMK_LOG_SPAN		(STMK_LOG_ENTRIES * STMK_LOG_STEP)
#define STMK_LOG_INDEX(pos)	((pos) / STMK_LOG_STEP % STMK_LOG_ENTRIES)

#define STMK_SNAPSHOT_STAMPS	256

/*
 * A snapshot that yields notes the index of each object that it reads in its trail. It spills
 * a full trail into a bitmap, its footprint, for which it borrows half of the log: the free
 * entries from the one at @at on. Indexes that differ only in their lowest @shift bits share a bit.
 */
#define STMK_TRAIL_LEN			256
#define STMK_FOOTPRINT_WORDS		STMK_LOG_ENTRIES
#define STMK_FOOTPRINT_WORD(ref, shift)	(((__u32)(ref) >> (shift)) / 64 % STMK_FOOTPRINT_WORDS)
#define STMK_FOOTPRINT_BIT(ref, shift)	(1ULL << ((__u32)(ref) >> (shift)) % 64)
#define STMK_SPILL(at, shift)		(1U << 31 | (shift) << 16 | 2 * (at))
#define STMK_SPILL_SHIFT(spill)		((spill) >> 16 & 31)
/* Where a word of the footprint is, with the log taken as an array of __u64. */
#define STMK_SPILL_INDEX(spill, word)	(((spill) + (word)) % (2 * STMK_LOG_ENTRIES))

/* Among a slot's terms: the snapshot needs no forced fence to make its trail visible. */
#define STMK_TRAIL_FENCED	(1U << 31)

/**
 * struct stmk_marks - what the kernel has found out about a live transaction
 * @begin:   the position of the transaction that the rest is about, with STMK_LOG_LIVE
 * @error:   -EAGAIN once it is revoked, and may read no older version any more
 * @horizon: no writer stamped earlier follows it
 * @first:   the earliest writer known to follow it
 * @limit:   every writer stamped later follows it. Unless it is revoked, a transaction
 *	     that has a limit may read older versions, whatever its mode.
 */
struct stmk_marks {
	__u32 begin;
	__s32 error;
	__u64 horizon;
	__u64 first;
	__u64 limit;
};

/**
 * struct stmk_slot_page - a slot's mapping
 * @head:	  the position after the last entry, with STMK_LOG_LIVE in a transaction
 * @nr_snapshots: how many stamps were ever put in @snapshots
 * @gate:	  the value of the gate that the owner is reading under
 * @snapshot:	  one more than the stamp of the live snapshot, or 0
 * @watch:	  one more than a stamp after which the live transaction may need the graph, or 0
 * @aborts:	  conflicts that the owner met without the kernel
 * @rollbacks:	  its partial rollbacks
 * @terms:	  those of the live transaction: STMK_TERMS, and STMK_TRAIL_FENCED
 * @trail_len:	  how many entries of @trail are the live snapshot's
 * @spill:	  STMK_SPILL() once that snapshot has a footprint, and 0 before
 * @pad0:	  keeps what the kernel writes off the owner's cache line
 * @drained:	  the position up to which the kernel is done with the log
 * @doomed:	  not 0 once the live forwarding transaction cannot commit a write
 * @marks:	  see above
 * @revoked:	  the value that @snapshot had when it was last revoked
 * @pad1:	  alignment
 * @snapshots:	  a ring of the different stamps that its snapshots have had
 * @log:	  a ring of entries
 * @conflicts:	  a ring of the refs at which it met @aborts
 * @trail:	  has STMK_TRAIL_LEN entries
 */
struct stmk_slot_page {
	__u32 head;
	__u32 nr_snapshots;
	__u64 gate;
	__u64 snapshot;
	__u64 watch;
	__u64 aborts;
	__u64 rollbacks;
	__u32 terms;
	__u32 trail_len;
	__u32 spill;
	__u32 pad0;

	__u32 drained;
	__u32 doomed;
	struct stmk_marks marks;
	__u64 revoked;
	__u64 pad1[2];

	__u64 snapshots[STMK_SNAPSHOT_STAMPS];
	struct stmk_log_entry log[STMK_LOG_ENTRIES];
	__u64 conflicts[STMK_CONFLICT_REFS];
	__u32 trail[];
};

/* With no flag, STMK_IOC_SYNC only waits for the gate to open. */
#define STMK_SYNC_ROOM		(1U << 0)	/* frees at least half of the log */
#define STMK_SYNC_DRAIN		(1U << 1)	/* drains all of it */

struct stmk_sync_args {
	__u32 slot;
	__u32 flags;
};

#define STMK_IOC_SYNC		_IOW(STMK_IOC_MAGIC, 0x3f, struct stmk_sync_args)

#endif /* _UAPI_LINUX_STMK_LAYOUT_H */
