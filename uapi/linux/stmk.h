/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The ioctls of /dev/stm. They alone can run transactions, and they never break.
 * Documentation/ioctls.rst is the reference.
 *
 * Every structure is the same for 32-bit and 64-bit callers. Fields named
 * reserved, and flags that are not defined here, must be zero. A deadline is an
 * absolute CLOCK_MONOTONIC time in nanoseconds.
 */
#ifndef _UAPI_LINUX_STMK_H
#define _UAPI_LINUX_STMK_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define STMK_DEVICE		"/dev/stm"

#define STMK_NAME_MAX		255
#define STMK_OBJECT_MAX		(16U << 20)
#define STMK_REGION_MIN		(64ULL << 10)
#define STMK_REGION_DEFAULT	(1ULL << 30)
#define STMK_REGION_MAX		(64ULL << 30)
/* For each region; members that may only read have as many again. */
#define STMK_SLOTS_MAX		8192
/* For each transaction. */
#define STMK_READS_MAX		(16U << 20)
#define STMK_WRITES_MAX		(1U << 20)
#define STMK_ADD_BYTES_MAX	(64U << 20)
#define STMK_LEASE_MAX_NS	2048000000ULL
/* How long a forwarding transaction waits for its turn before it dooms those in its way. */
#define STMK_FORWARD_WAIT_NS	500000000ULL
/* Writes in one STMK_IOC_PUBLISH. */
#define STMK_PUBLISH_MAX	1024

#define STMK_NO_DEADLINE	(~0ULL)

/* Offsets for mmap(). Each mapping at STMK_OFFSET_SLOT is a new slot. */
#define STMK_OFFSET_STORE	0ULL
#define STMK_OFFSET_SLOT	(1ULL << 40)

/*
 * Objects' names live in STMK_NAME_BUCKETS objects with fixed refs. A name
 * belongs to the bucket given by the 32-bit FNV-1a hash of its bytes. A bucket
 * does not exist until it is first written, and cannot be freed. It holds a
 * run of records: a little-endian 64-bit ref, a length byte, and the name. A
 * single zero byte ends the run.
 */
#define STMK_NAME_BUCKETS	1024
#define STMK_NAME_REF(hash)	(0x7fffffff00000000ULL | ((hash) % STMK_NAME_BUCKETS))
#define STMK_IS_NAME_REF(ref)	((ref) - STMK_NAME_REF(0) < STMK_NAME_BUCKETS)

#define STMK_OPEN_CREATE	(1U << 0)
#define STMK_OPEN_EXCL		(1U << 1)
#define STMK_OPEN_RDONLY	(1U << 2)
#define STMK_OPEN_TEMPORARY	(1U << 3)

#define STMK_REGION_REAL_TIME	0
#define STMK_REGION_HANDLE	1
#define STMK_REGION_UNORDERED	2

/**
 * struct stmk_open_args - open a region; the ioctl returns a close-on-exec descriptor for it
 * @name:	 the name's bytes; 0 makes an unnamed region
 * @name_len:	 their number
 * @flags:	 STMK_OPEN_*
 * @max_bytes:	 in: for a new region, 0 for the default; out: the region's
 * @mode:	 in: permission bits for a new region, 0 for 0600
 * @order:	 in: STMK_REGION_* for a new region; out: the region's
 * @id:		 out: tells this region from all others
 * @store_bytes: out: the length of a mapping of all the store that the region can grow to
 * @slot_bytes:	 out: the length of a slot's mapping
 * @layout:	 out: the version of the mapped pages' layout
 * @max_held_bytes: in: the room that a new region's old versions have beyond @max_bytes, which
 *		 is 0 or within the bounds of that; out: the region's
 * @reserved:	 its earlier name
 */
struct stmk_open_args {
	__u64 name;
	__u32 name_len;
	__u32 flags;
	__u64 max_bytes;
	__u32 mode;
	__u32 order;
	__u64 id;
	__u64 store_bytes;
	__u32 slot_bytes;
	__u32 layout;

	__extension__ union {
		__u64 max_held_bytes;
		__u64 reserved;
	};
};

struct stmk_unlink_args {
	__u64 name;
	__u32 name_len;
	__u32 reserved;
};

/**
 * struct stmk_slot_args - learn a slot's number
 * @address:  where the caller mapped it
 * @slot:     out: the number that the calls below take
 * @reserved: zero
 */
struct stmk_slot_args {
	__u64 address;
	__u32 slot;
	__u32 reserved;
};

#define STMK_TX_RESTART		1
#define STMK_TX_REORDER		2
#define STMK_TX_ROLLBACK	3	/* to the kernel, as STMK_TX_RESTART */
#define STMK_TX_FORWARD		4
#define STMK_TX_READ_ONLY	5
#define STMK_TX_SNAPSHOT	6
/* As STMK_TX_ROLLBACK, for a transaction that goes on from another: it counts as a rollback. */
#define STMK_TX_HEIR		7

/*
 * The terms of a transaction, which may be added to its mode. One that yields is revoked if it
 * holds old versions whose room a commit needs, and its reads may then fail with EAGAIN. A
 * snapshot says how many times in a row that has happened to it: commits then wait for it
 * first, for 4 ms after one time and twice as long after each more. After 11 it is not revoked.
 */
#define STMK_YIELDS		(1U << 8)
#define STMK_YIELDED_TIMES(n)	((n) << 12)
#define STMK_YIELDED(terms)	((terms) >> 12 & 15)
#define STMK_TERMS		(STMK_YIELDS | STMK_YIELDED_TIMES(15))

struct stmk_begin_args {
	__u32 slot;
	__u32 mode;		/* STMK_TX_*, and its terms */
	__u64 stamp;		/* out: the clock at the start */
};

/* Gives the size and stamp of the latest version, and does not count as a read. */
#define STMK_READ_PEEK		(1U << 0)
/* A hint: the caller is about to publish the object, so forwarding readers had better wait. */
#define STMK_READ_UPDATE	(1U << 1)

/* The stamp of a forwarded value, until its writer commits. */
#define STMK_STAMP_FORWARDED	(~0ULL)

/**
 * struct stmk_read_args - read an object
 * @slot:     the slot
 * @flags:    STMK_READ_*
 * @ref:      the object
 * @data:     where to copy it
 * @capacity: how much to copy at most
 * @size:     out: its size; 0 if it does not exist, which is a read too
 * @stamp:    out: the version's stamp; 0 if there is none
 * @offset:   out: the version's place in the store, for those who know the layout
 */
struct stmk_read_args {
	__u32 slot;
	__u32 flags;
	__u64 ref;
	__u64 data;
	__u32 capacity;
	__u32 size;
	__u64 stamp;
	__u64 offset;
};

/**
 * struct stmk_refs - ask for refs that a commit on this slot can create
 * @refs:  where to put them
 * @count: in: how many are wanted; out: how many were given, at least one
 * @keep:  how many of the slot's most recent refs stay reserved; the older
 *	   ones that no commit has used are void for ever
 */
struct stmk_refs {
	__u64 refs;
	__u32 count;
	__u32 keep;
};

struct stmk_reserve_args {
	__u32 slot;
	__u32 reserved;
	struct stmk_refs refs;
};

#define STMK_OP_WRITE		1
#define STMK_OP_CREATE		2
#define STMK_OP_FREE		3
#define STMK_OP_ADD		4

/**
 * struct stmk_write - one change to one object; only adds may repeat a ref, and go in order
 * @ref:  the object
 * @data: the address of its new bytes; for an add, the signed amount
 * @size: their number; for an add, the offset of the 64-bit integer
 * @op:   STMK_OP_*
 */
struct stmk_write {
	__u64 ref;
	__u64 data;
	__u32 size;
	__u32 op;
};

/**
 * struct stmk_placed - where a write went
 * @below: the stamp of the version that it directly follows, or 0
 * @above: the stamp of the next version that is still kept, or 0 if it is the latest
 */
struct stmk_placed {
	__u64 below;
	__u64 above;
};

/**
 * struct stmk_commit_args - commit, and end the transaction whatever the result
 * @slot:      the slot
 * @nr_writes: how many writes
 * @writes:    the address of a struct stmk_write for each
 * @placed:    the address of a struct stmk_placed for each, or 0
 * @deadline:  when to stop waiting for a transaction that has priority; 0 for never
 * @refs:      a reservation to make after the commit, if its count is not 0;
 *	       here the count may come back as 0
 * @stamp:     out: the commit's stamp
 *
 * A commit that took effect returns 0, even if its outputs cannot be written.
 */
struct stmk_commit_args {
	__u32 slot;
	__u32 nr_writes;
	__u64 writes;
	__u64 placed;
	__u64 deadline;
	struct stmk_refs refs;
	__u64 stamp;
};

/**
 * struct stmk_publish_args - offer values to other forwarding transactions
 * @slot:      the slot
 * @nr_writes: how many
 * @writes:    the address of a struct stmk_write for each, with STMK_OP_WRITE
 *
 * The commit must bring them again. Whoever took one that it does not is doomed.
 */
struct stmk_publish_args {
	__u32 slot;
	__u32 nr_writes;
	__u64 writes;
};

/* Waits until every value that it was forwarded is committed. -EAGAIN if it is doomed. */
struct stmk_settle_args {
	__u32 slot;
	__u32 reserved;
	__u64 deadline;
};

/* Ends the transaction and its priority. With none live, it ends any wait that the slot has. */
struct stmk_abort_args {
	__u32 slot;
	__u32 reserved;
};

/* Returns at once, and signals @eventfd when it is time to wake. */
#define STMK_WAIT_EVENTFD	(1U << 0)

/*
 * Aborts the transaction, and sleeps until something that it read changes. With
 * none live it goes on with the last wait, which outlasts transactions in between.
 */
struct stmk_wait_args {
	__u32 slot;
	__u32 flags;
	__u64 deadline;
	__s32 eventfd;
	__u32 reserved;
};

/* The most objects in one turn, and the most turns in one wait. */
#define STMK_TURN_REFS		7
#define STMK_TURNS_MAX		128

/**
 * struct stmk_turn - a condition that a sleeper has found false, and shares with others
 * @refs:      the objects that show it to be false, up to the first 0. Each stands for one
 *	       of the transaction's reads, which then does not wake the sleeper by itself.
 * @condition: any number. Sleepers with the same @refs[0] and @condition form a line.
 * @reserved:  zero
 */
struct stmk_turn {
	__u64 refs[STMK_TURN_REFS];
	__u32 condition;
	__u32 reserved;
};

/**
 * struct stmk_wait_turns_args - wait, and be woken in turn with others
 * @wait:     as for STMK_IOC_WAIT
 * @turns:    the address of a struct stmk_turn for each line to join
 * @nr_turns: how many
 * @reserved: zero
 *
 * A change to the objects that the last to join has named wakes the first in line. The next
 * is woken when that slot commits, aborts, waits or closes, or has done none of these for
 * some time. This goes on until a sleeper joins the line.
 */
struct stmk_wait_turns_args {
	struct stmk_wait_args wait;
	__u64 turns;
	__u32 nr_turns;
	__u32 reserved;
};

/**
 * struct stmk_priority_args - wait for priority, then begin a STMK_TX_RESTART transaction
 * @slot:     the slot
 * @reserved: zero
 * @age:      the start stamp of the caller's first attempt; the lowest goes first
 * @lease_ns: how long commits wait rather than overtake it
 * @deadline: when to give up waiting
 * @stamp:    out: the clock at the start
 *
 * Only what it reads with STMK_IOC_READ is sure to be protected.
 */
struct stmk_priority_args {
	__u32 slot;
	__u32 reserved;
	__u64 age;
	__u64 lease_ns;
	__u64 deadline;
	__u64 stamp;
};

#define STMK_SLEEP_NORMAL	0	/* a signal may end WAIT and PRIORITY, but no other */
#define STMK_SLEEP_INTERRUPTIBLE 1	/* any signal ends any sleep with EINTR */
#define STMK_SLEEP_CANCELLED	2	/* a call that sleeps, or would, fails with ECANCELED */

/* Says what ends the slot's sleeps from now on. It may be made during another call on the slot. */
struct stmk_sleep_args {
	__u32 slot;
	__u32 how;		/* STMK_SLEEP_* */
};

/* Changes max_bytes; only the region's owner may. EBUSY if what it holds would not fit. */
struct stmk_resize_args {
	__u64 max_bytes;
	__u64 reserved;
};

/* New fields go at the end. */
struct stmk_counts {
	__u64 commits;
	__u64 aborts;
	__u64 spare_aborts;
	__u64 reordered;
	__u64 rollbacks;
	__u64 forwarded;
	__u64 objects;
	__u64 old_versions;
	__u64 graph_nodes;
	__u64 handles;
	__u64 bytes_used;
	__u64 bytes_resident;
	__u64 bytes_data;
	__u64 bytes_held;
	__u64 holder_pid;
	__u64 holder_bytes;
	__u64 max_bytes;
};

struct stmk_stat_args {
	__u64 counts;		/* the address of a struct stmk_counts */
	__u32 size;		/* its size; what the kernel does not know is zeroed */
	__u32 reserved;
};

#define STMK_EDGE_NONE		0	/* the record describes the node @from */
#define STMK_EDGE_WRITE_READ	1
#define STMK_EDGE_WRITE_WRITE	2
#define STMK_EDGE_READ_WRITE	3
#define STMK_EDGE_HANDLE	4

/**
 * struct stmk_graph_record - a node of the precedence graph, or an edge from the last node
 * @ref:   an edge's object
 * @began: a node's start stamp; under real-time order it follows all that were stamped by then
 * @stamp: a node's commit stamp, or 0 if it has written nothing
 * @from:  a node's number
 * @to:    the number of the node that an edge leads to
 * @kind:  STMK_EDGE_*
 * @pid:   a node's process; 0 outside the PID namespace of the region's creator
 * @mode:  a node's STMK_TX_*
 * @live:  whether it is still running
 */
struct stmk_graph_record {
	__u64 ref;
	__u64 began;
	__u64 stamp;
	__u32 from;
	__u32 to;
	__u32 kind;
	__u32 pid;
	__u32 mode;
	__u32 live;
};

/**
 * struct stmk_list_args - fetch an array of records
 * @records:  where to put them
 * @count:    in: how many fit; out: how many there are, which may be more
 * @reserved: zero
 */
struct stmk_list_args {
	__u64 records;
	__u32 count;
	__u32 reserved;
};

#define STMK_IOC_MAGIC		0xbf

/* On the device. */
#define STMK_IOC_OPEN		_IOWR(STMK_IOC_MAGIC, 0x00, struct stmk_open_args)
#define STMK_IOC_UNLINK		_IOW(STMK_IOC_MAGIC, 0x01, struct stmk_unlink_args)

/* On a region. */
#define STMK_IOC_COLLECT	_IO(STMK_IOC_MAGIC, 0x10)
#define STMK_IOC_STAT		_IOW(STMK_IOC_MAGIC, 0x11, struct stmk_stat_args)
#define STMK_IOC_GRAPH		_IOWR(STMK_IOC_MAGIC, 0x12, struct stmk_list_args)
#define STMK_IOC_SLOT		_IOWR(STMK_IOC_MAGIC, 0x13, struct stmk_slot_args)
#define STMK_IOC_RESIZE		_IOW(STMK_IOC_MAGIC, 0x1f, struct stmk_resize_args)

/* On a region, for the slot whose number is the first field of the argument. */
#define STMK_IOC_BEGIN		_IOWR(STMK_IOC_MAGIC, 0x20, struct stmk_begin_args)
#define STMK_IOC_READ		_IOWR(STMK_IOC_MAGIC, 0x21, struct stmk_read_args)
#define STMK_IOC_RESERVE	_IOWR(STMK_IOC_MAGIC, 0x22, struct stmk_reserve_args)
#define STMK_IOC_COMMIT		_IOWR(STMK_IOC_MAGIC, 0x23, struct stmk_commit_args)
#define STMK_IOC_ABORT		_IOW(STMK_IOC_MAGIC, 0x24, struct stmk_abort_args)
#define STMK_IOC_WAIT		_IOW(STMK_IOC_MAGIC, 0x25, struct stmk_wait_args)
#define STMK_IOC_PRIORITY	_IOWR(STMK_IOC_MAGIC, 0x26, struct stmk_priority_args)
#define STMK_IOC_PUBLISH	_IOW(STMK_IOC_MAGIC, 0x27, struct stmk_publish_args)
#define STMK_IOC_SETTLE		_IOW(STMK_IOC_MAGIC, 0x28, struct stmk_settle_args)
#define STMK_IOC_SET_SLEEP	_IOW(STMK_IOC_MAGIC, 0x29, struct stmk_sleep_args)
#define STMK_IOC_WAIT_TURNS	_IOW(STMK_IOC_MAGIC, 0x2a, struct stmk_wait_turns_args)

#endif /* _UAPI_LINUX_STMK_H */
