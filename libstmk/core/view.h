/* SPDX-License-Identifier: MIT */
/*
 * A transaction's view of the store: the reader's half of the protocol in
 * Documentation/memory-ordering.rst. Nothing else in the library looks into the
 * mapped pages' versions, gate or log.
 */
#ifndef STMK_VIEW_H
#define STMK_VIEW_H

#include "backends/region.h"
#include "util/barrier.h"

/**
 * struct stmk_view - what a transaction knows of the store
 * @table:     the object table
 * @heap:      the heap
 * @header:    the start of the store
 * @page:      the slot's pages, which hold the log
 * @stamp:     a latest version may be read at once if its stamp is no higher than this
 * @gate:      the value that the gate had when @stamp was worked out
 * @head:      the position of the next entry in the log
 * @full:      the position at which the log is full, as far as is known
 * @mode:      STMK_TX_*
 * @terms:     those of a snapshot, as in its slot
 * @fences:    the bits of the gate under which a snapshot must fence after noting a read
 * @begin:     the position of the transaction's first entry
 * @from:      the position of its first read that the kernel is not known to have drained
 * @checked:   how many reads have been validated since the log was last drained
 * @refreshed: @head at the last refresh
 * @clock:     the region's clock at the last refresh
 * @marks:     the kernel's marks at the last refresh, lowered by any stale reads from @from on
 * @nr_refs:   how many entries of @table the fast paths may load
 * @known:     how many entries of @table are known to be readable
 * @nr_cells:  the same for the cells of @heap; 0 if the view cannot be used
 * @region:    the region, for calls to the kernel
 * @slot:      the slot, for calls to the kernel
 */
struct stmk_view {
	const __u64 *table;
	const char *heap;
	const struct stmk_header *header;
	struct stmk_slot_page *page;
	uint64_t stamp;
	uint64_t gate;
	uint32_t head;
	uint32_t full;
	uint32_t mode;
	uint32_t terms;
	uint32_t fences;

	uint32_t begin;
	uint32_t from;
	uint32_t checked;
	uint32_t refreshed;
	uint64_t clock;
	struct stmk_marks marks;
	uint64_t nr_refs;
	uint64_t known;
	uint64_t nr_cells;
	struct stmk_region *region;
	const struct stmk_mapped_slot *slot;
};

/* A version that a transaction has read. */
struct stmk_object {
	const void *data;
	uint32_t size;		/* 0 if the object does not exist */
	uint64_t stamp;
};

/* From stmk_view_read(): only the graph can tell. Use STMK_IOC_READ, then stmk_view_resume(). */
#define STMK_ASK_KERNEL	1

void stmk_view_init(struct stmk_view *view, struct stmk_region *region,
		    const struct stmk_mapped_slot *slot);
int stmk_view_begin_logged(struct stmk_view *view, uint32_t mode, uint32_t terms);
void stmk_view_join(struct stmk_view *view, uint32_t mode, uint64_t stamp);
int stmk_view_begin_snapshot(struct stmk_view *view, uint32_t terms);
int stmk_view_read(struct stmk_view *view, uint64_t ref, struct stmk_object *object);
bool stmk_view_finds_stale(struct stmk_view *view);
void stmk_view_await_commit(const struct stmk_view *view, uint64_t until);
int stmk_view_resume(struct stmk_view *view);
int stmk_view_peek(struct stmk_view *view, uint64_t ref, uint32_t *size);
const void *stmk_view_data_at(struct stmk_view *view, uint64_t offset);

/*
 * False if the store is not mapped, or has outgrown the addresses that this process can give it.
 * Every read must then be an ioctl.
 */
static inline bool stmk_view_works(const struct stmk_view *view)
{
	return view->nr_cells;
}

static inline bool stmk_reads_past(uint32_t mode)
{
	return mode == STMK_TX_READ_ONLY || mode == STMK_TX_REORDER;
}

/* How many reads the transaction has logged. It must not be a snapshot. */
static inline uint32_t stmk_view_nr_reads(const struct stmk_view *view)
{
	return (view->head - view->begin) / STMK_LOG_STEP - 1;
}

static inline void stmk_view_end(struct stmk_view *view)
{
	/* Both pair with the kernel's acquire: it frees nothing that we may still be reading. */
	if (view->mode == STMK_TX_SNAPSHOT) {
		smp_store_release(&view->page->snapshot, 0);	/* see above */
		if (view->terms)
			smp_wmb();	/* the end comes before the next one empties the trail */
		return;
	}
	smp_store_release(&view->page->head, view->head);	/* as above */
	WRITE_ONCE(view->page->watch, 0);
}

/* Whether all that was loaded from the store so far can be believed. */
static inline bool stmk_view_holds(const struct stmk_view *view)
{
	smp_rmb();	/* pairs with the kernel's barrier between the gate and reuse */
	return READ_ONCE(view->header->gate) == view->gate;
}

/* Appends an entry to the log, which must have room for it. */
static inline struct stmk_log_entry *stmk_view_append(struct stmk_view *view, uint64_t ref,
						      uint64_t stamp)
{
	struct stmk_slot_page *page = view->page;
	uint32_t head = view->head;
	struct stmk_log_entry *entry = &page->log[STMK_LOG_INDEX(head)];

	WRITE_ONCE(entry->ref, ref);
	WRITE_ONCE(entry->stamp, stamp);
	view->head = head + STMK_LOG_STEP;
	/* Pairs with the kernel's acquire: it finds the entry whole. */
	smp_store_release(&page->head, head + STMK_LOG_STEP + STMK_LOG_LIVE);
	return entry;
}

/*
 * Logs a read. If the gate has moved, a look may have missed the entry and freed the version. It
 * then makes the entry void, and returns false.
 */
static inline bool stmk_view_log(struct stmk_view *view, uint64_t ref, uint64_t stamp)
{
	struct stmk_log_entry *entry = stmk_view_append(view, ref, stamp);

	if (unlikely(view->gate & STMK_GATE_FENCE))
		/* The kernel has stopped forcing barriers on readers, so make our own. */
		smp_mb();
	if (likely(stmk_view_holds(view)))
		return true;
	WRITE_ONCE(entry->ref, 0);
	return false;
}

/*
 * Notes a read of a snapshot that yields, at @len in its trail. If the gate still holds after
 * this, the kernel keeps the version even if it revokes the snapshot.
 */
static __always_inline void stmk_view_note(const struct stmk_view *view, uint32_t len, uint64_t ref)
{
	WRITE_ONCE(view->page->trail[len], (uint32_t)ref);
	/* Pairs with the kernel's acquire: it finds the entry. */
	smp_store_release(&view->page->trail_len, len + 1);
	if (unlikely(view->gate & view->fences))
		smp_mb();	/* the kernel cannot force this one on us */
}

/* The same for @count reads, at least one, that fit. Returns whether the gate still holds. */
static inline bool stmk_view_note_many(const struct stmk_view *view, uint32_t len,
				       const uint64_t *refs, uint32_t count)
{
	__u32 *trail = view->page->trail + len;

	for (uint32_t i = 0; i < count - 1; i++)
		WRITE_ONCE(trail[i], (uint32_t)refs[i]);
	stmk_view_note(view, len + count - 1, refs[count - 1]);
	return stmk_view_holds(view);
}

/* The snapshot no longer uses any pointer that it has been given. It must not have spilled. */
static inline void stmk_view_forget_trail(const struct stmk_view *view)
{
	/* Pairs with the kernel's acquire: it frees nothing that we may still be reading. */
	smp_store_release(&view->page->trail_len, 0);
}

static inline const struct stmk_version *stmk_view_version(const struct stmk_view *view,
							   size_t cell)
{
	return (const void *)(view->heap + (cell << STMK_CELL_SHIFT));
}

/* The ref's index must be in the table. */
static inline void stmk_view_prefetch(const struct stmk_view *view, uint64_t ref)
{
	uint32_t cell = READ_ONCE(view->table[(uint32_t)ref]);

	__builtin_prefetch(stmk_view_version(view, cell));
}

/* Finds the latest version of a ref whose index is in the table, if that is in the view. */
static __always_inline bool stmk_view_find(const struct stmk_view *view, uint64_t ref,
					   struct stmk_object *object)
{
	/* Pairs with the release that linked the version. */
	uint64_t entry = smp_load_acquire(&view->table[(uint32_t)ref]);
	/* If the generations differ, this is too large to be a cell. */
	uint64_t cell = entry ^ (ref & ~0xffffffffULL);
	const struct stmk_version *version;

	if (unlikely(cell >= view->nr_cells))
		return false;
	version = stmk_view_version(view, cell);
	object->data = version + 1;
	object->stamp = READ_ONCE(version->stamp);
	object->size = READ_ONCE(version->size);
	return likely(object->stamp <= view->stamp);
}

/*
 * The fast paths: the first is for a snapshot, and the second for a transaction that logs its
 * reads. If one fails, use stmk_view_read().
 */
static __always_inline bool stmk_view_glance(const struct stmk_view *view, uint64_t ref,
					     struct stmk_object *object)
{
	return stmk_view_find(view, ref, object) && likely(stmk_view_holds(view));
}

static __always_inline bool stmk_view_glance_noting(const struct stmk_view *view, uint64_t ref,
						    struct stmk_object *object)
{
	uint32_t len = view->page->trail_len;

	if (unlikely(len >= STMK_TRAIL_LEN) || !stmk_view_find(view, ref, object))
		return false;
	stmk_view_note(view, len, ref);
	return likely(stmk_view_holds(view));
}

static __always_inline bool stmk_view_read_quickly(struct stmk_view *view, uint64_t ref,
						   struct stmk_object *object)
{
	return stmk_view_find(view, ref, object) && likely(view->head != view->full) &&
	       stmk_view_log(view, ref, object->stamp);
}

#endif
