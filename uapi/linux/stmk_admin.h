/* SPDX-License-Identifier: (GPL-2.0 WITH Linux-syscall-note) OR MIT */
/*
 * The ioctls of /dev/stm with which regions are watched, copied and restored.
 * The rules at the top of <linux/stmk.h> hold here too, and these never break either.
 */
#ifndef _UAPI_LINUX_STMK_ADMIN_H
#define _UAPI_LINUX_STMK_ADMIN_H

#include <linux/stmk.h>

/**
 * struct stmk_region_record - a region that has a name in the caller's IPC namespace
 * @id:		    as from STMK_IOC_OPEN
 * @max_bytes:	    likewise
 * @bytes_resident: the memory that its store has now
 * @uid:	    its owner, in the caller's user namespace
 * @gid:	    and its group
 * @mode:	    its permission bits
 * @order:	    STMK_REGION_*
 * @flags:	    STMK_OPEN_TEMPORARY or 0
 * @members:	    how many times it is open
 * @name:	    padded with zeros
 */
struct stmk_region_record {
	__u64 id;
	__u64 max_bytes;
	__u64 bytes_resident;
	__u32 uid;
	__u32 gid;
	__u32 mode;
	__u32 order;
	__u32 flags;
	__u32 members;
	char name[STMK_NAME_MAX + 1];
};

/* Gives a name to a region that has never had one. Only its owner may. */
struct stmk_link_args {
	__u64 name;
	__u32 name_len;
	__u32 reserved;
};

#define STMK_WHO_RDONLY		(1U << 0)	/* its member may only read */
#define STMK_WHO_OVERTAKEN	(1U << 1)	/* as far as the kernel has looked */
#define STMK_WHO_PRIORITY	(1U << 2)
#define STMK_WHO_REVOKED	(1U << 3)	/* it holds only the versions that it has read */

/**
 * struct stmk_who_record - a live transaction
 * @began:	   its start stamp
 * @behind:	   commits since then
 * @age_ns:	   how long the kernel has known it to be behind, so at most its age
 * @held_bytes:	   in the old versions kept for it, which others may need as well
 * @held_versions: their number
 * @slot:	   its slot
 * @pid:	   its process in the caller's PID namespace, or 0 if it is outside
 * @mode:	   STMK_TX_*
 * @flags:	   STMK_WHO_*
 */
struct stmk_who_record {
	__u64 began;
	__u64 behind;
	__u64 age_ns;
	__u64 held_bytes;
	__u64 held_versions;
	__u32 slot;
	__u32 pid;
	__u32 mode;
	__u32 flags;
};

/**
 * struct stmk_holder_record - the room that one process holds, over all its handles
 * @bytes:	     the sum of the other amounts. Other processes may hold some of the same.
 * @version_bytes:   in the old versions kept for its transactions
 * @read_bytes:	     in their reads, and those of its sleepers
 * @node_bytes:	     in their nodes, and the part of the graph that is kept for them
 * @ref_bytes:	     in the refs that it has reserved
 * @forwarded_bytes: in the values that it has published or been forwarded
 * @pid:	     in the caller's PID namespace. All that are outside count as one, with 0.
 * @handles:	     how many it has open
 */
struct stmk_holder_record {
	__u64 bytes;
	__u64 version_bytes;
	__u64 read_bytes;
	__u64 node_bytes;
	__u64 ref_bytes;
	__u64 forwarded_bytes;
	__u32 pid;
	__u32 handles;
};

/* Why a transaction aborted. More may come. */
#define STMK_CAUSE_READ		0	/* overtaken, it met an object that was too new */
#define STMK_CAUSE_OVERTAKEN	1	/* it was overtaken at its commit, and may not reorder */
#define STMK_CAUSE_LOST_UPDATE	2	/* another had read and then written what it did */
#define STMK_CAUSE_CYCLE	3	/* every place in the past makes a cycle */
#define STMK_CAUSE_BUDGET	4	/* a budget ended the search for such a place */
#define STMK_CAUSE_GONE		5	/* an object that it writes was freed, or has shrunk */
#define STMK_CAUSE_DOOMED	6	/* forwarding: a value that it took, or its turn, failed */

#define STMK_CONFLICT_REFS	64

/**
 * struct stmk_conflict_record - the aborts with one cause, which is the record's index
 * @count: since the region was created
 * @refs:  the objects of the latest: abort n, from 0, is at n % STMK_CONFLICT_REFS.
 *	   0 where no object is known.
 */
struct stmk_conflict_record {
	__u64 count;
	__u64 refs[STMK_CONFLICT_REFS];
};

/*
 * The lower half of a ref is an index, and the upper half a generation, from 1.
 * No ref comes twice because each span of this many indexes has a generation
 * that only rises, and a new ref's is past it.
 */
#define STMK_GENERATION_SPAN	512
#define STMK_GENERATION_MAX	0x7ffffffeU

/**
 * struct stmk_scan_args - fetch or store the next part of a long array
 * @records:  the part
 * @next:     in: the index or span to start at; out: where to go on, or 0 at the end
 * @count:    in: the room in @records, at least 1; out: how many were done, which
 *	      may be none before the end
 * @reserved: zero
 */
struct stmk_scan_args {
	__u64 records;
	__u64 next;
	__u32 count;
	__u32 reserved;
};

/* On the device. Gives a struct stmk_region_record for each region. */
#define STMK_IOC_LIST		_IOWR(STMK_IOC_MAGIC, 0x02, struct stmk_list_args)

/* On a region. */
#define STMK_IOC_LINK		_IOW(STMK_IOC_MAGIC, 0x14, struct stmk_link_args)
/* Gives a struct stmk_who_record for each live transaction. */
#define STMK_IOC_WHO		_IOWR(STMK_IOC_MAGIC, 0x15, struct stmk_list_args)
/* Gives a struct stmk_conflict_record for each cause. */
#define STMK_IOC_CONFLICTS	_IOWR(STMK_IOC_MAGIC, 0x16, struct stmk_list_args)
/*
 * Gives refs as __u64, by index. A scan within a snapshot gives every object of
 * that snapshot and the buckets of its names, among others that it reads as absent.
 */
#define STMK_IOC_REFS		_IOWR(STMK_IOC_MAGIC, 0x17, struct stmk_scan_args)
/* Gives the spans' generations as __u32, up to the last span that was ever used. */
#define STMK_IOC_GENERATIONS	_IOWR(STMK_IOC_MAGIC, 0x18, struct stmk_scan_args)
/* Raises them to those given. The spans count as used from then on. */
#define STMK_IOC_RAISE		_IOWR(STMK_IOC_MAGIC, 0x19, struct stmk_scan_args)
/* Gives a struct stmk_holder_record for each process that has a handle. */
#define STMK_IOC_HOLDERS	_IOWR(STMK_IOC_MAGIC, 0x1a, struct stmk_list_args)

/*
 * For a slot. As STMK_IOC_RESERVE, but the caller gives the refs. The index of
 * each must be past all that the region has ever used.
 */
#define STMK_IOC_CLAIM		_IOWR(STMK_IOC_MAGIC, 0x30, struct stmk_reserve_args)

#endif /* _UAPI_LINUX_STMK_ADMIN_H */
