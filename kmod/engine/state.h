/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * A region and a slot, as the sum of what each layer keeps in them. A layer writes its
 * own fields, may read those of the layers below, and leaves alone those above.
 * Documentation/design.rst has the map of the layers, and the glossary.
 */
#ifndef STMK_ENGINE_STATE_H
#define STMK_ENGINE_STATE_H

#include "collect/state.h"
#include "graph/graph.h"
#include "memory/old.h"
#include "memory/range.h"
#include "order/state.h"
#include "transaction/state.h"
#include "wait/state.h"

/**
 * struct stmk_engine - everything that one region's members share
 * @lock:       guards all the rest. Nothing may sleep under it, nor touch user memory.
 * @heap:       the allocator for versions and for the graph
 * @clock:      the kernel's own copy of the clock in @header
 * @journal:    the commits since the last look
 * @counts:     for STMK_IOC_STAT; each layer counts its own events
 * @old:        the account of old versions
 * @collector:  the state of collection
 * @header:     the start of the store
 * @gate:       the kernel's own copy of the gate in @header
 * @store:      the pages
 * @table:      the object table
 * @range:      the addresses that the heap and the table use
 * @lease:      who has priority, and who waits for it
 * @waits:      who waits for an object to change
 * @forwarding: NULL until a transaction forwards
 * @graph:      the precedence graph, as of the last look
 * @order:      what one look leaves for the next
 * @slots:      the members' slots
 * @memcg:      the creator's cgroup, on which the host holds a reference
 * @conflicts:  aborts, by cause
 */
struct stmk_engine {
	struct stmk_lock lock;
	struct stmk_heap heap ____cacheline_aligned;

	/* Every commit writes these and the end of @heap, so they share cache lines. */
	u64 clock;
	struct stmk_journal journal;
	struct stmk_counts counts;
	struct stmk_old old;

	struct stmk_collector collector;
	struct stmk_header *header;
	struct stmk_gate gate;
	struct stmk_store store;
	struct stmk_table table;
	struct stmk_range range;
	struct stmk_lease lease;
	struct stmk_waiting waits;
	struct stmk_forwarding *forwarding;
	struct stmk_graph graph;
	struct stmk_order order;
	struct stmk_slots slots;
	struct mem_cgroup *memcg;
	struct stmk_conflict_record conflicts[STMK_NR_CAUSES];
};

/**
 * struct stmk_slot - the kernel's side of a handle
 * @engine:    its region
 * @page:      the pages that its owner maps. They are the kernel's memory, but the owner
 *	       may write any word of them at any time, so nothing there is trusted.
 * @id:        its number
 * @writable:  its owner may write the region
 * @owner:     its process
 * @busy:      a bit that each ioctl holds; it guards @staging
 * @staging:   the commit under way
 * @link:      in the region's list. The region's lock guards this and all that follows.
 * @closed:    its mapping is gone, and it waits for a look to drain its log
 * @drained:   the kernel's own copy of the position up to which the log is drained
 * @reserved:  the refs that its commits may create
 * @tracked:   its live transaction, if a look has found that
 * @history:   what earlier looks found in it
 * @scan:      what the current look has found in it
 * @yielding:  how its transactions give way in a full region
 * @footprint: what its transaction has read, beyond what is in the readers' table
 * @to_wake:   in the region's list of that name, or empty
 * @blame:     its aborts
 * @behind:    how long its transaction has been behind the clock
 * @sleeper:   its wait for an object to change
 * @ticket:    its place in the queue for priority
 * @removal:   frees it, once the task that took it out of the region has unlocked
 * @forwarder: its live transaction's dependences, if it forwards
 */
struct stmk_slot {
	struct stmk_engine *engine;
	struct stmk_slot_page *page;
	u32 id;
	bool writable;
	struct stmk_owner owner;
	unsigned long busy;
	struct stmk_staging staging;

	struct list_head link;
	bool closed;
	u32 drained;
	struct stmk_reserved reserved;
	struct stmk_tracked tracked;
	struct stmk_history history;
	struct stmk_scan scan;
	struct stmk_yielding yielding;
	struct stmk_footprint footprint;
	struct list_head to_wake;
	struct stmk_blame blame;
	struct stmk_behind behind;
	struct stmk_sleeper sleeper;
	struct stmk_ticket ticket;
	struct stmk_chore removal;
	struct stmk_forwarder *forwarder;
};

#define STMK_SLOT_BYTES	PAGE_ALIGN(offsetof(struct stmk_slot_page, trail[STMK_TRAIL_LEN]))

#define stmk_for_each_slot(slot, engine) list_for_each_entry(slot, &(engine)->slots.all, link)

#define stmk_assert_locked(engine)	stmk_lock_assert_held(&(engine)->lock)

static inline void stmk_engine_lock(struct stmk_engine *engine)
{
	stmk_lock(&engine->lock);
}

static inline void stmk_engine_unlock(struct stmk_engine *engine)
{
	stmk_unlock(&engine->lock);
}

/* Lets other tasks have the lock, in the middle of long work. */
static inline void stmk_engine_relax(struct stmk_engine *engine)
{
	stmk_engine_unlock(engine);
	stmk_mutex_give_way(&engine->lock.mutex);
	stmk_engine_lock(engine);
}

/* Whether @err says that the region, the caller's cgroup or the owner's quota is full. */
static inline bool stmk_out_of_room(int err)
{
	return err == -ENOSPC || err == -ENOMEM || err == -EDQUOT;
}

#endif
