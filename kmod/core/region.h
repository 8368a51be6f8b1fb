/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * A region, and the slots through which transactions run in it.
 *
 * One mutex guards a region. It is taken under mmap_lock when a slot's mapping
 * closes, so user memory is never touched under it. A slot's page is the
 * kernel's own memory, but its owner may write any word of it at any time.
 */
#ifndef STMK_CORE_REGION_H
#define STMK_CORE_REGION_H

#include "graph.h"
#include "table.h"
#include "version.h"

/* While a transaction may go under a blind write, old versions may take this share of a region. */
#define STMK_BUDGET_KEPT_SHARE	STMK_TUNABLE(8, kept_share)

#define STMK_NR_CAUSES		(STMK_CAUSE_DOOMED + 1)

/* A look comes after this many commits, or writes, at the latest. */
#define STMK_JOURNAL_COMMITS	4096
#define STMK_JOURNAL_WRITES	16384
#define STMK_JOURNAL_FULL	STMK_TUNABLE(STMK_JOURNAL_COMMITS, journal)

struct stmk_journal_commit {
	u64 began;
	u32 writes;	/* the index of its first */
	u32 node;	/* 0 until it has one */
	u32 pid;
	u16 slot;
	u8 mode;
	bool blind;
};

struct stmk_journal_write {
	u64 ref;	/* with STMK_JOURNAL_ADD if it is an add, and so a read too */
	u64 below;	/* the stamp of the version that it overwrote, or 0 */
};

#define STMK_JOURNAL_ADD	STMK_REF_INVALID

/* The commits since the last look, from which the next can make nodes and edges. */
struct stmk_journal {
	STMK_DECLARE_VEC(struct stmk_journal_commit, commits);
	STMK_DECLARE_VEC(struct stmk_journal_write, writes);
};

/* A root's window, with a bit for each writer in it that follows the root. */
struct stmk_followers {
	struct stmk_window window;
	u32 bits;	/* the first word; STMK_NO_BITS if the budget did not allow the walk */
};

#define STMK_NO_BITS	U32_MAX

/**
 * struct stmk_plan - what live transactions needed at one look
 * @clock:      it says nothing of later commits
 * @blind_from: a reordering commit may need anything overwritten since
 * @stamps:     in order: each is read as a snapshot
 * @followers:  for the other roots
 * @bits:       theirs
 * @reads:      some transaction holds old versions only by having read them
 * @signature:  differs when what is needed may have
 */
struct stmk_plan {
	u64 clock;
	u64 blind_from;
	STMK_DECLARE_VEC(u64, stamps);
	STMK_DECLARE_VEC(struct stmk_followers, followers);
	STMK_DECLARE_VEC(unsigned long, bits);
	bool reads;
	u64 signature;
};

/**
 * struct stmk_collector - the state of collection
 * @dirty:       the objects that have old versions, by index
 * @bytes:       in all old versions
 * @fresh:       old versions made since the plan
 * @fresh_bytes: their bytes
 * @freed:       old versions freed since then
 * @plan:        what the sweep keeps
 * @next:        the sweep's place in @dirty
 * @kept:        how many before that place still have some
 * @end:         where it stops; 0 when there is no sweep
 * @held:        the old versions that the last sweep had to keep
 * @held_bytes:  their bytes
 * @sweeps:      how many have finished
 * @idle_clock:  the clock when the background last came
 * @deferred:    the background has been asked to look in
 */
struct stmk_collector {
	STMK_DECLARE_VEC(u32, dirty);
	u64 bytes;
	u64 fresh;
	u64 fresh_bytes;
	u64 freed;
	struct stmk_plan plan;
	u32 next;
	u32 kept;
	u32 end;
	u64 held;
	u64 held_bytes;
	u64 sweeps;
	u64 idle_clock;
	bool deferred;
};

/**
 * struct stmk_lease - priority
 * @holder:  who has it, if anyone
 * @expires: until when
 * @queue:   the slots that want it, oldest first
 * @blocked: commits that wait for @holder; they go before the next in @queue
 */
struct stmk_lease {
	struct stmk_slot *holder;
	u64 expires;
	struct list_head queue;
	u32 blocked;
};

/**
 * struct stmk_blind - the window that blind writes open
 * @last:  the stamp of the last commit that had one
 * @since: for transactions that began here
 * @from:  the window starts here; STMK_NEVER if that is not known
 */
struct stmk_blind {
	u64 last;
	u64 since;
	u64 from;
};

/**
 * struct stmk_region - everything that a region's members share
 * @lock:       guards all the rest
 * @heap:       versions and the graph
 * @clock:      the kernel's copy of what is in @header
 * @journal:    commits since @looked
 * @counts:     for STMK_IOC_STAT
 * @collector:  old versions
 * @header:     the start of the store
 * @gate:       the kernel's copy
 * @looked:     the clock at the last look
 * @store:      its pages
 * @table:      refs
 * @lease:      priority
 * @turns:      priority has changed hands
 * @forwarding: NULL until a transaction forwards
 * @graph:      as of @looked
 * @open:       a window reaches past @looked, so the graph needs every transaction
 * @blind:      blind writes
 * @cut:        the last stamp across which nothing may be reordered
 * @snapshot:   the last such stamp that a snapshot set, and not a budget
 * @pruned:     how many nodes the last pruning left
 * @cuts:       a look's bit for each stamp since @looked
 * @credit:     nanoseconds, earned between looks and spent on forced fences
 * @credit_at:  when it was last earned
 * @slots:      all of them, with the closed ones that no look has drained yet
 * @by_id:      the same by number; NULL where it is free
 * @nr_slots:   the open ones of members that may only read, and of the others
 * @nr_closed:  the closed ones
 * @nr_waiters: those asleep until something changes
 * @order:      STMK_REGION_*
 * @memcg:      its creator's cgroup, which the environment holds
 * @conflicts:  aborts, by cause
 */
struct stmk_region {
	struct mutex lock;	/* see above */
	struct stmk_heap heap ____cacheline_aligned;

	/* Every commit writes these, so they lie together, after the end of @heap. */
	u64 clock;
	struct stmk_journal journal;
	struct stmk_counts counts;
	struct stmk_collector collector;

	struct stmk_header *header;
	u64 gate;
	u64 looked;
	struct stmk_store store;
	struct stmk_table table;
	struct stmk_lease lease;
	struct stmk_event turns;
	struct stmk_forwarding *forwarding;

	struct stmk_graph graph;
	bool open;
	struct stmk_blind blind;
	u64 cut;
	u64 snapshot;
	u32 pruned;
	DECLARE_BITMAP(cuts, STMK_JOURNAL_COMMITS + 1);
	s64 credit;
	u64 credit_at;

	struct list_head slots;
	STMK_DECLARE_VEC(struct stmk_slot *, by_id);
	u32 nr_slots[2];
	u32 nr_closed;
	u32 nr_waiters;
	u32 order;
	struct mem_cgroup *memcg;
	struct stmk_conflict_record conflicts[STMK_NR_CAUSES];
};

/* A write on its way into a version list. */
struct stmk_staged {
	struct stmk_write write;
	struct stmk_version *new;	/* where @cell is */
	struct stmk_version *old;	/* and @below, or NULL */
	u32 position;	/* in the caller's array */
	u32 cell;	/* the new version; 0 for all but the first add to an object */
	u32 below;	/* the version that it goes after, or 0 */
	u32 above;	/* the one that it goes under, or 0 */
	u32 bounce;	/* where its bytes wait */
	bool read;	/* the log shows that it was read */
	struct stmk_placed placed;
};

/* Small commits are copied in whole, and so take the lock once. */
#define STMK_BOUNCE_BYTES	2048

/**
 * struct stmk_slot - the kernel's side of a handle
 * @region:     its region
 * @page:       what its owner maps
 * @id:         its number
 * @pid:        its process
 * @process:    the same for stmk_env_pid(); the environment's, and void once @closed
 * @memcg:      whom its reads are charged to; likewise
 * @writable:   its owner may write the region
 * @busy:       a bit, held through each ioctl; it guards @staged and @bounce
 * @staged:     the commit under way
 * @bounce:     and its bytes
 * @restores:   it has claimed refs; also guarded by @busy
 * @sleep:      STMK_SLEEP_*; it may change at any time, under no lock
 *
 * The rest is guarded by the region's lock.
 *
 * @link:       in the region's list
 * @closed:     its mapping is gone
 * @drained:    the kernel's copy
 * @snapshots:  how many of the snapshots' stamps it has seen
 * @cursor:     where its versions go
 * @refs:       reserved, oldest first; some may have been created since
 * @tx:         the transaction that was live at the last look, or NULL
 * @node:       its cell; 0 if it got none, and is @lone
 * @begin:      its position in the log
 * @error:      why it is frozen
 * @pinned:     one more than a stamp at which its lost reads are kept, or 0
 * @marked:     its page has marks
 * @lone:       see @node
 * @last:       the last finished transaction in the graph, for handle order
 * @scan:       the look's notes
 * @culprit:    the object that its next abort is put down to
 * @aborts:     how many of those in its page have been gathered
 * @behind:     when a transaction of its was first found behind the clock
 * @waiter:     the node that sleeps until it is overtaken
 * @woken:      what the slot sleeps on, as @waiter or as @forwarder
 * @eventfd:    to signal when @waiter is overtaken
 * @queued:     in the queue for priority
 * @age:        its place there
 * @forwarder:  the live transaction's dependences, if it has any
 */
struct stmk_slot {
	struct stmk_region *region;
	struct stmk_slot_page *page;
	u32 id;
	u32 pid;
	struct pid *process;
	struct mem_cgroup *memcg;
	bool writable;
	unsigned long busy;
	STMK_DECLARE_VEC(struct stmk_staged, staged);
	void *bounce;
	bool restores;
	u32 sleep;

	struct list_head link;
	bool closed;
	u32 drained;
	u32 snapshots;
	struct stmk_heap_cursor cursor;
	STMK_DECLARE_VEC(u64, refs);

	struct stmk_node *tx;
	u32 node;
	u32 begin;
	int error;
	u64 pinned;
	bool marked;
	struct stmk_node lone;
	u32 last;
	struct {
		u32 finished;	/* where the finished transactions' entries end */
		u32 end;	/* and the live one's */
		u32 old;	/* the node that was live at the last look, and has finished */
		u32 new_reads;	/* that the live one was given */
		bool began;	/* the live one is new */
	} scan;

	u64 culprit;
	u64 aborts;
	struct {
		u64 stamp;	/* one more than its start stamp */
		u64 since;
	} behind;

	u32 waiter;
	struct stmk_event woken;
	struct eventfd_ctx *eventfd;
	struct list_head queued;
	u64 age;
	struct stmk_forwarder *forwarder;
};

#define STMK_SLOT_BYTES	PAGE_ALIGN(sizeof(struct stmk_slot_page))

#define stmk_for_each_slot(slot, region) list_for_each_entry(slot, &(region)->slots, link)

static inline bool stmk_is_slot_ioctl(unsigned int cmd)
{
	return _IOC_TYPE(cmd) == STMK_IOC_MAGIC && _IOC_NR(cmd) >= _IOC_NR(STMK_IOC_BEGIN);
}

/* For the environment: region.c, slot.c, ioctl.c and collect.c. */
int stmk_region_check(struct stmk_open_args *args);
struct stmk_region *stmk_region_create(struct stmk_env *env, u64 max_bytes, u32 order);
void stmk_region_destroy(struct stmk_region *region);
void stmk_region_describe(const struct stmk_region *region, struct stmk_open_args *args);
struct stmk_slot *stmk_slot_open(struct stmk_region *region, bool writable, u32 pid);
void stmk_slot_close(struct stmk_slot *slot);
long stmk_region_ioctl(struct stmk_region *region, bool writable, unsigned int cmd,
		       void __user *arg);
long stmk_slot_ioctl(struct stmk_slot *slot, unsigned int cmd, void __user *arg);
void stmk_collect_idle(struct stmk_region *region);

#endif
