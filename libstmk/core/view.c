// SPDX-License-Identifier: MIT
/*
 * Nothing protects a version until it is in the log, so every walk here is
 * speculative: it stays within the mapping, and its result counts only if the
 * gate has not moved.
 */
#include <errno.h>
#include <string.h>

#include "core/view.h"
#include "util/checker.h"
#include "util/clock.h"

/* A look keeps the gate closed for about this many spins. After that, sleeping is cheaper. */
#define GATE_SPINS	1024
/*
 * Each refresh checks every read that is still in the log. After this many checks, it is cheaper to
 * have the kernel drain the log.
 */
#define CHECKS_MAX	16384
#define SHORT_LOG	(32 * STMK_LOG_STEP)
/* Commits create fewer objects than this between two looks, but for the last of them. */
#define NEW_INDEXES	32768
/* How many entries of a trail are spilled together. */
#define ROW		32
/* A result besides STMK_ASK_KERNEL: the gate has changed, so the read must start again. */
#define MOVED		2

/* A place in a version list. */
struct cursor {
	const struct stmk_version *version;	/* NULL past the oldest */
	uint64_t stamp;
	uint32_t size;
};

/* Learns how much of the store can be read. If that fails, the view is never used again. */
static __attribute__((noinline, cold)) void measure(struct stmk_view *view)
{
	struct stmk_region *region = view->region;
	struct stmk_window window;

	if (region->backend->measure(region, &window)) {
		view->nr_cells = 0;
		return;
	}
	view->table = window.table;
	view->heap = window.heap;
	view->known = caa_min(window.table_bytes / sizeof(*view->table),
			      (uint64_t)view->header->nr_entries);
	view->nr_cells = window.heap_bytes >> STMK_CELL_SHIFT;
	view->nr_refs = stmk_checker_needs_reads() ? STMK_NAME_BUCKETS : view->known;
}

static inline bool is_in_table(struct stmk_view *view, uint64_t index)
{
	if (likely(index < view->known))
		return true;
	if (stmk_view_works(view))
		measure(view);
	return index < view->known;
}

static inline bool is_in_heap(struct stmk_view *view, uint64_t offset)
{
	if (likely(offset >> STMK_CELL_SHIFT < view->nr_cells))
		return true;
	if (stmk_view_works(view))
		measure(view);
	return offset >> STMK_CELL_SHIFT < view->nr_cells;
}

void stmk_view_init(struct stmk_view *view, struct stmk_region *region,
		    const struct stmk_mapped_slot *slot)
{
	*view = (struct stmk_view){
		.header = region->store,
		.page = slot->page,
		.full = STMK_LOG_SPAN,
		.region = region,
		.slot = slot,
	};
	measure(view);
}

static int call_sync(const struct stmk_view *view, uint32_t flags)
{
	struct stmk_sync_args args = { view->slot->id, flags };

	return stmk_region_call(view->region, view->slot, STMK_IOC_SYNC, &args);
}

static uint64_t gate_now(const struct stmk_view *view)
{
	/* Pairs with the kernel's release: we see all that the last look did. */
	return smp_load_acquire(&view->header->gate);
}

static __attribute__((noinline, cold)) int await_gate(const struct stmk_view *view, uint64_t closed,
						      uint64_t *gate)
{
	int spins, err;

	for (spins = 0; *gate & closed; spins++) {
		err = spins < GATE_SPINS ? 0 : call_sync(view, 0);
		if (err)
			return err;
		cpu_relax();
		*gate = gate_now(view);
	}
	return 0;
}

/* Loads the gate, once it has none of the bits in @closed. */
static inline int load_gate(const struct stmk_view *view, uint64_t closed, uint64_t *gate)
{
	*gate = gate_now(view);
	return unlikely(*gate & closed) ? await_gate(view, closed, gate) : 0;
}

static uint64_t load_clock(const struct stmk_view *view)
{
	/* Pairs with a commit's release: we see every version and mark up to it. */
	return smp_load_acquire(&view->header->clock);
}

static uint32_t load_drained(struct stmk_view *view)
{
	/* Pairs with the kernel's release: it is done with the entries, and has left its marks. */
	uint32_t drained = smp_load_acquire(&view->page->drained);

	view->full = drained + STMK_LOG_SPAN;
	return drained;
}

/* If no more than @wanted positions are free in the log, has the kernel make room. */
static __attribute__((noinline)) int make_room(struct stmk_view *view, uint32_t wanted)
{
	int err;

	load_drained(view);
	if (view->full - view->head > wanted)
		return 0;
	err = call_sync(view, STMK_SYNC_ROOM);
	load_drained(view);
	return err ?: view->full == view->head ? -EIO : 0;
}

/* The transaction's first entry is, or is about to be, at @head. */
static inline void start_logged(struct stmk_view *view, uint32_t mode, uint64_t stamp)
{
	view->mode = mode;
	view->stamp = stamp;
	view->clock = stamp;
	view->marks.horizon = STMK_NEVER;
	view->checked = 0;
	view->begin = view->head;
	view->refreshed = view->head;
	view->from = view->head + STMK_LOG_STEP;
}

STMK_HOT int stmk_view_begin_logged(struct stmk_view *view, uint32_t mode, uint32_t terms)
{
	struct stmk_slot_page *page = view->page;
	int err;

	/*
	 * The kernel may have run transactions in this slot, so reload the head. Make room now,
	 * because that is cheapest between transactions.
	 */
	view->head = READ_ONCE(page->head) & ~STMK_LOG_LIVE;
	if (unlikely((int32_t)(view->full - view->head) <= (int32_t)STMK_LOG_SPAN / 4)) {
		err = make_room(view, STMK_LOG_SPAN / 4);
		if (err)
			return err;
	}
	/* There is no need to wait for a closed gate here. The first read will do that. */
	load_gate(view, 0, &view->gate);
	view->gate &= ~(STMK_GATE_CLOSED | STMK_GATE_REORDERING);
	if (stmk_reads_past(mode)) {
		WRITE_ONCE(page->watch, load_clock(view) + 1);
		smp_mb();	/* pairs with the one before the kernel drops finished reads */
	}
	start_logged(view, mode, load_clock(view));
	WRITE_ONCE(page->terms, terms);
	/* Pairs with the kernel's acquire: any entry that we took back is void by then. */
	smp_store_release(&page->gate, view->gate);
	stmk_view_append(view, STMK_LOG_BEGIN | mode, view->stamp);
	return 0;
}

/* Takes over a transaction that the kernel has begun, under the gate that it left in the slot. */
void stmk_view_join(struct stmk_view *view, uint32_t mode, uint64_t stamp)
{
	view->gate = READ_ONCE(view->page->gate);
	view->head = (READ_ONCE(view->page->head) & ~STMK_LOG_LIVE) - STMK_LOG_STEP;
	start_logged(view, mode, stamp);
	view->head += STMK_LOG_STEP;
	load_drained(view);
}

/*
 * Tells the next look that a snapshot was taken at @stamp. No later commit may then be reordered to
 * before that stamp, since the snapshot did not see it.
 */
static void note_snapshot(struct stmk_slot_page *page, uint64_t stamp)
{
	uint32_t count = READ_ONCE(page->nr_snapshots);

	if (likely(page->snapshots[(count - 1) % STMK_SNAPSHOT_STAMPS] == stamp))
		return;
	/*
	 * If the kernel mistakes the new stamp for an old one, it must see that the ring overran.
	 */
	smp_wmb();
	WRITE_ONCE(page->snapshots[count % STMK_SNAPSHOT_STAMPS], stamp);
	smp_store_release(&page->nr_snapshots, count + 1);	/* pairs with its acquire */
}

/*
 * Unlike a log, a trail matters only to a look that revokes the snapshot, which is rare. So that
 * look forces a fence even when readers have been told to fence for themselves, if it can.
 */
static inline uint32_t start_trail(struct stmk_view *view)
{
	bool fenced = !READ_ONCE(view->header->has_fences);

	view->fences = fenced ? STMK_GATE_FENCE | STMK_GATE_CLOSED : 0;
	WRITE_ONCE(view->page->trail_len, 0);
	WRITE_ONCE(view->page->spill, 0);
	return fenced ? STMK_TRAIL_FENCED : 0;
}

STMK_HOT int stmk_view_begin_snapshot(struct stmk_view *view, uint32_t terms)
{
	struct stmk_slot_page *page = view->page;
	uint64_t stamp;
	int err;

	view->mode = STMK_TX_SNAPSHOT;
	view->terms = terms;
	WRITE_ONCE(page->terms, terms ? terms | start_trail(view) : 0);
	do {
		err = load_gate(view, STMK_GATE_REORDERING, &view->gate);
		if (unlikely(err)) {
			stmk_view_end(view);
			return err;
		}
		stamp = load_clock(view);
		/*
		 * This is a release because the kernel may see it without ever seeing the 0 that
		 * ended the last snapshot, whose reads must be over by then.
		 */
		smp_store_release(&page->snapshot, stamp + 1);
		note_snapshot(page, stamp);
		if (unlikely(view->gate & (STMK_GATE_FENCE | STMK_GATE_CLOSED)))
			/* The next look may not force a barrier on this CPU, so make our own. */
			smp_mb();
	} while (unlikely(!stmk_view_holds(view)));
	view->stamp = stamp;
	return 0;
}

static inline void seek(struct stmk_view *view, struct cursor *at, uint32_t cell)
{
	uint64_t offset = (uint64_t)cell << STMK_CELL_SHIFT;

	*at = (struct cursor){};
	if (!cell || !is_in_heap(view, offset))
		return;
	at->version = (const void *)(view->heap + offset);
	at->stamp = READ_ONCE(at->version->stamp);
	at->size = READ_ONCE(at->version->size);
}

static inline void seek_latest(struct stmk_view *view, struct cursor *at, uint64_t ref)
{
	uint64_t index = STMK_REF_INDEX(ref);
	/* Pairs with the release that linked the version. */
	uint64_t entry = is_in_table(view, index) ? smp_load_acquire(&view->table[index]) : 0;

	seek(view, at, (entry ^ ref) >> 32 ? 0 : entry);
}

/*
 * Steps to the next older version. Fails if the gate has moved, because the memory may then have
 * been reused, and the list could be a loop.
 */
static bool seek_older(struct stmk_view *view, struct cursor *at)
{
	/* Pairs with the release that linked a version in the past. */
	seek(view, at, smp_load_acquire(&at->version->older));
	return stmk_view_holds(view);
}

/*
 * Checks whether the version that @read names has been overwritten. If so, it lowers the marks to
 * the stamp of the version that replaced it. Fails if the gate has moved.
 */
static bool validate(struct stmk_view *view, const struct stmk_log_entry *read)
{
	uint64_t successor = STMK_NEVER;
	struct cursor at;

	for (seek_latest(view, &at, read->ref); at.version && at.stamp != read->stamp;) {
		successor = at.stamp;
		if (!seek_older(view, &at))
			return false;
	}
	if (successor < view->marks.first)
		view->marks.first = successor;
	if (successor < view->marks.horizon)
		view->marks.horizon = successor;
	return true;
}

static void load_marks(struct stmk_view *view)
{
	const struct stmk_marks *marks = &view->page->marks;

	if (READ_ONCE(marks->begin) != (view->begin | STMK_LOG_LIVE)) {
		view->marks = (struct stmk_marks){ 0, 0, STMK_NEVER, STMK_NEVER, STMK_NEVER };
		return;
	}
	view->marks.error = READ_ONCE(marks->error);
	view->marks.horizon = READ_ONCE(marks->horizon);
	view->marks.first = READ_ONCE(marks->first);
	view->marks.limit = READ_ONCE(marks->limit);
}

static bool is_overtaken(const struct stmk_view *view)
{
	return view->marks.horizon <= view->clock;
}

/*
 * Whether an overtaken transaction goes on to older versions. One that has been frozen does,
 * whatever its mode, and one that has been revoked does not.
 */
static bool may_read_past(const struct stmk_view *view)
{
	return view->marks.error != -EAGAIN &&
	       (stmk_reads_past(view->mode) || view->marks.limit != STMK_NEVER);
}

/* Moves the view forward as far as the reads allow. Fails if the gate has moved. */
static bool refresh(struct stmk_view *view)
{
	const struct stmk_log_entry *read;
	uint32_t drained, pos;

	view->refreshed = view->head;
	view->clock = load_clock(view);
	drained = load_drained(view);
	if ((int32_t)(drained - view->from) > 0) {
		view->from = drained;
		view->checked = 0;
	}
	load_marks(view);
	for (pos = view->from; pos != view->head; pos += STMK_LOG_STEP) {
		read = &view->page->log[STMK_LOG_INDEX(pos)];
		if (read->ref && !validate(view, read))
			return false;
		view->checked++;
	}
	/* A commit whose stamp is above the clock is still under way, and does not count yet. */
	if (!is_overtaken(view))
		view->marks.horizon = STMK_NEVER;
	view->stamp = is_overtaken(view) ? view->marks.horizon - 1 : view->clock;
	return stmk_view_holds(view);
}

/*
 * Takes the gate's present value. If there has been a look since the last one, or if @stale is set,
 * it also refreshes the view.
 */
static int adopt(struct stmk_view *view, bool stale)
{
	uint64_t gate;
	int err;

	do {
		err = load_gate(view, STMK_GATE_CLOSED, &gate);
		if (err)
			return err;
		stale |= STMK_GATE_LOOKS(gate) != STMK_GATE_LOOKS(view->gate);
		view->gate = gate;
		/* Pairs with the kernel's acquire: any entry that we took back is void by then. */
		smp_store_release(&view->page->gate, gate);
	} while (stale && !refresh(view));
	return 0;
}

/* Call after the kernel has logged a read for the live transaction. */
int stmk_view_resume(struct stmk_view *view)
{
	view->head = READ_ONCE(view->page->head) & ~STMK_LOG_LIVE;
	/* Once the transaction is overtaken, only a new look can change its marks. */
	return adopt(view, !is_overtaken(view)) ?: stmk_view_works(view) ? 0 : -ENOMEM;
}

/*
 * Whether any read of a logged transaction has been overwritten. Rollback asks before each read, so
 * a long log is checked again only once it has grown by an eighth.
 */
bool stmk_view_finds_stale(struct stmk_view *view)
{
	if (!is_overtaken(view) && load_clock(view) != view->clock &&
	    view->head - view->from <= 8 * (view->head - view->refreshed) + SHORT_LOG)
		adopt(view, true);
	return is_overtaken(view) && !may_read_past(view);
}

/* Spins until the next commit, or the time @until. */
void stmk_view_await_commit(const struct stmk_view *view, uint64_t until)
{
	uint64_t clock = load_clock(view);

	while (load_clock(view) == clock && stmk_now() < until)
		cpu_relax();
}

/*
 * Whether the stamps alone show that the version's writer must be serialized after this
 * transaction. If they do not, only the kernel's graph can tell.
 */
static bool plainly_follows(struct stmk_view *view, const struct cursor *at)
{
	uint64_t offset = (const char *)at->version - view->heap + STMK_TRAILER_AT(at->size);
	const struct stmk_trailer *trailer;

	if (at->stamp > view->marks.limit || at->stamp == view->marks.first)
		return true;
	if (at->stamp < view->marks.first || view->region->info.order != STMK_REGION_REAL_TIME ||
	    !is_in_heap(view, offset))
		return false;
	trailer = (const void *)(view->heap + offset);
	return at->stamp - READ_ONCE(trailer->age) >= view->marks.first;
}

static bool is_in_view(const struct stmk_view *view, uint64_t ref, const struct cursor *at)
{
	if (at->version)
		return at->stamp <= view->stamp;
	/*
	 * There is no version, so the object has been freed or never existed. The kernel may
	 * already have forgotten the stamp of the free, so an overtaken transaction cannot tell
	 * whether the object still existed in its view.
	 */
	return !is_overtaken(view) || may_read_past(view) || STMK_IS_NAME_REF(ref);
}

static int choose(struct stmk_view *view, uint64_t ref, struct cursor *at)
{
	bool past;

	seek_latest(view, at, ref);
	if (is_in_view(view, ref, at))
		return 0;
	if (!is_overtaken(view)) {
		if (!refresh(view))
			return MOVED;
	} else {
		/* The transaction is already overtaken, so a refresh would tell it nothing new. */
		view->clock = load_clock(view);
	}

	past = may_read_past(view);
	seek_latest(view, at, ref);
	while (at->version && (at->stamp > view->clock ||
			       (past && is_overtaken(view) && plainly_follows(view, at))))
		if (!seek_older(view, at))
			return MOVED;
	if (is_in_view(view, ref, at))
		return 0;
	if (!stmk_view_holds(view))
		return MOVED;
	return past ? STMK_ASK_KERNEL : -EAGAIN;
}

static int read_logged(struct stmk_view *view, uint64_t ref, struct cursor *at)
{
	int ret = 0;

	if (view->head == view->full)
		ret = make_room(view, 0);
	else if (view->checked > CHECKS_MAX)
		ret = call_sync(view, STMK_SYNC_DRAIN);
	if (!ret && !stmk_view_holds(view))
		ret = adopt(view, false);
	ret = ret ?: choose(view, ref, at);
	if (ret)
		return ret;
	/* If the gate has moved, @at may be garbage, which must never get into the log. */
	if (!stmk_view_holds(view))
		return MOVED;
	/* Do not log an invalid ref. It can never exist, and would look like a begin entry. */
	return ref & STMK_REF_INVALID || stmk_view_log(view, ref, at->stamp) ? 0 : MOVED;
}

/* Borrows half of the log for the snapshot's footprint, and clears as much as it can need. */
static int start_footprint(struct stmk_view *view, uint32_t *spill)
{
	uint64_t indexes = READ_ONCE(view->header->nr_indexes) + (uint64_t)NEW_INDEXES;
	uint32_t shift = 0, first, count, to_end;
	char *log = (char *)view->page->log;
	int err;

	view->head = READ_ONCE(view->page->head) & ~STMK_LOG_LIVE;
	err = make_room(view, STMK_LOG_SPAN / 2 - 1);
	if (err || view->full - view->head < STMK_LOG_SPAN / 2)
		return err ?: -EIO;
	while (indexes >> shift > 64 * STMK_FOOTPRINT_WORDS)
		shift++;
	*spill = STMK_SPILL(STMK_LOG_INDEX(view->head), shift);

	/* A stray bit that is left beyond that can only keep a version needlessly. */
	first = STMK_SPILL_INDEX(*spill, 0) * sizeof(uint64_t);
	count = (indexes >> shift) / 64 * sizeof(uint64_t);
	to_end = caa_min(count, sizeof(view->page->log) - first);
	memset(log + first, 0, to_end);
	memset(log, 0, count - to_end);
	return 0;
}

static void set_bits(struct stmk_slot_page *page, uint32_t spill, uint32_t bit, uint64_t bits)
{
	__u64 *at = (__u64 *)page->log + STMK_SPILL_INDEX(spill, STMK_FOOTPRINT_WORD(bit, 0));

	WRITE_ONCE(*at, *at | bits);
}

/* A scan often reads objects in the order in which they were made, and that is quick to note. */
static inline void spill_row(struct stmk_slot_page *page, uint32_t spill, const uint32_t *row)
{
	uint32_t shift = STMK_SPILL_SHIFT(spill), first = row[0], differ = 0, last;
	uint64_t bits;

	for (uint32_t i = 0; i < ROW; i++)
		differ |= (row[i] - i) ^ first;
	if (differ || first + ROW < first) {
		for (uint32_t i = 0; i < ROW; i++)
			set_bits(page, spill, row[i] >> shift, STMK_FOOTPRINT_BIT(row[i], shift));
		return;
	}
	last = (first + ROW - 1) >> shift;
	first >>= shift;
	bits = (2ULL << (last - first)) - 1;
	set_bits(page, spill, first, bits << first % 64);
	if (first / 64 != last / 64)
		set_bits(page, spill, last, bits >> (64 - first % 64));
}

/* Empties a full trail into the footprint. */
static __attribute__((noinline)) int spill_trail(struct stmk_view *view)
{
	struct stmk_slot_page *page = view->page;
	uint32_t spill = page->spill;
	int err = spill ? 0 : start_footprint(view, &spill);

	if (err)
		return err;
	for (uint32_t i = 0; i < STMK_TRAIL_LEN; i += ROW)
		spill_row(page, spill, page->trail + i);
	WRITE_ONCE(page->spill, spill);
	smp_wmb();	/* pairs with the kernel's barrier between the trail and the footprint */
	WRITE_ONCE(page->trail_len, 0);
	return 0;
}

static int read_snapshot(struct stmk_view *view, uint64_t ref, struct cursor *at)
{
	uint64_t gate = gate_now(view);
	int err;

	/* The kernel sets this before it moves the gate, and frees nothing until after that. */
	if (view->terms && READ_ONCE(view->page->revoked) == view->stamp + 1)
		return -EAGAIN;
	view->gate = gate;
	if (view->terms) {
		err = view->page->trail_len < STMK_TRAIL_LEN ? 0 : spill_trail(view);
		if (err)
			return err;
		stmk_view_note(view, view->page->trail_len, ref);
	}
	for (seek_latest(view, at, ref); at->stamp > view->stamp;)
		if (!seek_older(view, at))
			return MOVED;
	return stmk_view_holds(view) ? 0 : MOVED;
}

/* Gives 0, STMK_ASK_KERNEL or an error. */
int stmk_view_read(struct stmk_view *view, uint64_t ref, struct stmk_object *object)
{
	struct cursor at;
	int ret;

	do {
		ret = view->mode == STMK_TX_SNAPSHOT ? read_snapshot(view, ref, &at) :
						       read_logged(view, ref, &at);
	} while (ret == MOVED);
	/* What could not be mapped looked absent. */
	if (!stmk_view_works(view))
		return -ENOMEM;
	if (ret)
		return ret;
	*object = (struct stmk_object){ at.size ? at.version + 1 : NULL, at.size, at.stamp };
	return 0;
}

/*
 * Gives the latest version's size, or returns STMK_ASK_KERNEL. This is not logged as a read; the
 * commit checks again.
 */
int stmk_view_peek(struct stmk_view *view, uint64_t ref, uint32_t *size)
{
	struct cursor at;
	uint64_t gate;

	do {
		load_gate(view, 0, &gate);
		seek_latest(view, &at, ref);
		smp_rmb();	/* as in stmk_view_holds() */
	} while (READ_ONCE(view->header->gate) != gate);
	*size = at.size;
	return stmk_view_works(view) ? 0 : STMK_ASK_KERNEL;
}

/* The data of the version at @offset in the store, or NULL if that cannot be mapped. */
const void *stmk_view_data_at(struct stmk_view *view, uint64_t offset)
{
	offset -= view->header->heap;
	return is_in_heap(view, offset) ? view->heap + offset + sizeof(struct stmk_version) : NULL;
}
