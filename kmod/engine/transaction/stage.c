// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "stage.h"
#include "supply.h"

#define FETCH_BATCH	(STMK_BOUNCE_BYTES / sizeof(struct stmk_write))
#define BOUNCE_ALIGN	16
#define FEW_WRITES	8
/* What a large commit allocates before it lets others have the lock. */
#define ALLOC_BATCH	256
#define ALLOC_BYTES	SZ_1M

static int check_write(const struct stmk_write *write)
{
	switch (write->op) {
	case STMK_OP_WRITE:
	case STMK_OP_CREATE:
		if (write->size > STMK_OBJECT_MAX)
			return -EMSGSIZE;
		return write->size ? 0 : -EINVAL;
	case STMK_OP_FREE:
		return write->size || write->data || STMK_IS_NAME_REF(write->ref) ? -EINVAL : 0;
	case STMK_OP_ADD:
		return write->size > STMK_OBJECT_MAX - sizeof(u64) ? -EMSGSIZE : 0;
	default:
		return -EINVAL;
	}
}

/* How many bytes it takes from user memory. */
static u32 payload(const struct stmk_staged *w)
{
	return w->write.op == STMK_OP_ADD ? 0 : w->write.size;
}

/* The caller has just read this entry through its own mapping, but ours may miss the TLB. */
static void prefetch_entry(const struct stmk_engine *engine, u64 ref)
{
	const u64 *entry = stmk_entry_peek(&engine->table, ref);

	if (entry)
		prefetchw(entry);
}

static int fetch_writes(struct stmk_commit *commit, const struct stmk_write __user *from)
{
	const struct stmk_write *batch = commit->slot->staging.bounce;
	struct stmk_staged *w = commit->at;
	u32 done, n, i;
	u64 bytes = 0;
	int err;

	for (done = 0; done < commit->len; done += n) {
		n = min_t(u32, commit->len - done, FETCH_BATCH);
		if (copy_from_user(commit->slot->staging.bounce, from + done, n * sizeof(*batch)))
			return -EFAULT;
		for (i = 0; i < n; i++, w++) {
			err = check_write(&batch[i]);
			if (err)
				return err;
			if (commit->len <= FEW_WRITES)
				prefetch_entry(commit->slot->engine, batch[i].ref);
			w->write = batch[i];
			w->position = done + i;
			w->cell = 0;
			w->read = false;
			commit->filter |= 1ULL << w->write.ref % 64;
			bytes += ALIGN(payload(w), BOUNCE_ALIGN);
		}
	}
	commit->bounced = bytes <= STMK_BOUNCE_BYTES;
	return 0;
}

/* sort() is not stable, and adds that overlap must keep their order. */
static int compare_refs(const void *a, const void *b)
{
	const struct stmk_staged *x = a, *y = b;

	if (x->write.ref == y->write.ref)
		return (x->position > y->position) - (x->position < y->position);
	return stmk_ref_before(x->write.ref, y->write.ref) ? -1 : 1;
}

static int sort_writes(struct stmk_commit *commit)
{
	struct stmk_staged *at = commit->at;
	u32 i, j;

	for (i = 1; i < commit->len; i++) {
		if (!stmk_ref_before(at[i].write.ref, at[i - 1].write.ref))
			continue;
		if (commit->len > FEW_WRITES) {
			sort(at, commit->len, sizeof(*at), compare_refs, NULL);
			break;
		}
		/* Most commits are this small, and sort() costs them more than all the rest. */
		for (j = i; j && stmk_ref_before(at[j].write.ref, at[j - 1].write.ref); j--) {
			swap(at[j - 1].write, at[j].write);
			swap(at[j - 1].position, at[j].position);
			swap(at[j - 1].bounce, at[j].bounce);
		}
	}
	for (i = 1; i < commit->len; i++)
		if (at[i - 1].write.ref == at[i].write.ref &&
		    (at[i - 1].write.op != STMK_OP_ADD || at[i].write.op != STMK_OP_ADD))
			return -EINVAL;
	return 0;
}

static int bounce_run(struct stmk_commit *commit, u32 at, u64 from, u32 len)
{
	return len && copy_from_user(commit->slot->staging.bounce + at, u64_to_user_ptr(from), len);
}

/* The library lays a transaction's writes side by side, so that one copy can take them all. */
static int bounce(struct stmk_commit *commit)
{
	struct stmk_staged *w;
	u32 at = 0, len = 0;
	u64 from = 0;

	stmk_for_each_staged(w, commit) {
		w->bounce = 0;
		if (!payload(w))
			continue;
		if (w->write.data != from + ALIGN(len, BOUNCE_ALIGN)) {
			if (bounce_run(commit, at, from, len))
				return -EFAULT;
			at += len;
			from = w->write.data;
			len = 0;
		}
		len = ALIGN(len, BOUNCE_ALIGN);
		w->bounce = at + len;
		len += payload(w);
	}
	return bounce_run(commit, at, from, len) ? -EFAULT : 0;
}

/* Copies in and checks the writes, takes their bytes if those are few, and sorts them by ref. */
STMK_HOT int stmk_stage_fetch(struct stmk_commit *commit, const struct stmk_commit_args *args)
{
	struct stmk_slot *slot = commit->slot;
	int err;

	if (args->nr_writes > STMK_WRITES_MAX)
		return -E2BIG;
	if (stmk_vec_reserve(NULL, &slot->staging.writes, args->nr_writes))
		return -ENOMEM;
	commit->at = slot->staging.writes.at;
	commit->len = args->nr_writes;
	commit->end = commit->at + commit->len;
	err = fetch_writes(commit, u64_to_user_ptr(args->writes));
	if (!err && commit->bounced)
		err = bounce(commit);
	return err ?: sort_writes(commit);
}

/* What a loan takes is added to the others' limits, so that they do not find the region full. */
static noinline int borrow_cell(struct stmk_commit *commit, u32 bytes, u32 *cell)
{
	struct stmk_engine *engine = commit->slot->engine;
	unsigned long before = engine->store.nr_used;
	int err = stmk_heap_alloc(&engine->heap, bytes, STMK_USE_LOAN, cell);

	commit->borrowed += engine->store.nr_used - before;
	engine->store.loaned += engine->store.nr_used - before;
	return err;
}

static inline int alloc_cell(struct stmk_commit *commit, u32 bytes, u32 *cell)
{
	struct stmk_slot *slot = commit->slot;
	struct stmk_heap *heap = &slot->engine->heap;
	int err;

	if (unlikely(commit->use == STMK_USE_LOAN))
		return borrow_cell(commit, bytes, cell);
	/* A large commit uses up whole spans, so a cursor would not help it. */
	if (likely(commit->bounced))
		err = stmk_heap_alloc_at(heap, &slot->staging.cursor, bytes, commit->use, cell);
	else
		err = stmk_heap_alloc(heap, bytes, commit->use, cell);
	if (unlikely(err) && commit->use != STMK_USE_GROW &&
	    stmk_heap_take_larger(heap, bytes, cell))
		return 0;
	return err;
}

static __always_inline int alloc_version(struct stmk_commit *commit, struct stmk_staged *w,
					 u32 size)
{
	struct stmk_engine *engine = commit->slot->engine;
	struct stmk_store *store = &engine->store;
	u32 bytes = stmk_version_bytes(size);
	int err = alloc_cell(commit, bytes, &w->cell);

	if (unlikely(err))
		return err;
	err = stmk_store_check_shown(store, &store->heap, stmk_cell_offset(w->cell), bytes);
	if (unlikely(err)) {
		stmk_heap_free(&engine->heap, w->cell, bytes);
		w->cell = 0;
		return err;
	}
	w->new = stmk_version(store, w->cell);
	WRITE_ONCE(w->new->size, size);
	return 0;
}

/* Allocates the versions of a batch of writes from *@next on, and moves that past them. */
static int alloc_batch(struct stmk_commit *commit, struct stmk_staged **next)
{
	struct stmk_staged *w = *next, *end = w + min_t(size_t, commit->end - w, ALLOC_BATCH);
	struct stmk_engine *engine = commit->slot->engine;
	u64 bytes = 0;
	int err = 0;

	stmk_engine_lock(engine);
	for (; w < end && bytes < ALLOC_BYTES && !err; w++) {
		if (w->write.op == STMK_OP_ADD)
			continue;
		bytes += payload(w);
		do {
			err = alloc_version(commit, w, payload(w));
		} while (stmk_supply(engine, &err));
	}
	stmk_engine_unlock(engine);
	*next = w;
	return err;
}

/* Allocates and fills the versions of a commit that was too large to bounce. */
int stmk_stage_large(struct stmk_commit *commit)
{
	const struct stmk_store *store = &commit->slot->engine->store;
	struct stmk_staged *w = commit->at, *next = w;
	int err = 0;

	while (w < commit->end && !err) {
		for (err = alloc_batch(commit, &next); w < next && !err; w++)
			err = stmk_store_write_user(store, stmk_version_data(w->cell),
						    u64_to_user_ptr(w->write.data), payload(w));
		if (!err && fatal_signal_pending(current))
			err = -EINTR;
		cond_resched();
	}
	return err;
}

/* Makes the version for the adds that start at @w, out of the latest one. */
static noinline int stage_adds(struct stmk_commit *commit, struct stmk_staged *w, u64 *bytes)
{
	const struct stmk_store *store = &commit->slot->engine->store;
	u32 size = stmk_version(store, w->below)->size;
	u64 ref = w->write.ref, data, value;
	int err;

	*bytes += size;
	if (*bytes > STMK_ADD_BYTES_MAX)
		return -E2BIG;
	err = alloc_version(commit, w, size);
	if (err)
		return err;
	data = stmk_version_data(w->cell);
	stmk_store_copy(store, data, stmk_version_data(w->below), size);
	for (; w < commit->end && w->write.ref == ref; w++) {
		stmk_store_read(store, data + w->write.size, &value, sizeof(value));
		value += w->write.data;
		stmk_store_write(store, data + w->write.size, &value, sizeof(value));
	}
	return 0;
}

static int stage_bounced(struct stmk_commit *commit, struct stmk_staged *w)
{
	const struct stmk_store *store = &commit->slot->engine->store;
	const void *from = commit->slot->staging.bounce + w->bounce;
	u32 size = w->write.size;
	int err = alloc_version(commit, w, size);

	if (unlikely(err))
		return err;
	if (likely(stmk_within_page(w->new, sizeof(*w->new) + size)))
		memcpy(w->new + 1, from, size);
	else
		stmk_store_write(store, stmk_version_data(w->cell), from, size);
	return 0;
}

/* Makes the versions that stmk_stage_large() has not. Each write must have its @below. */
STMK_HOT int stmk_stage_rest(struct stmk_commit *commit)
{
	struct stmk_staged *w;
	u64 add_bytes = 0;
	int err = 0;

	stmk_assert_locked(commit->slot->engine);
	stmk_for_each_staged(w, commit) {
		if (w->write.op == STMK_OP_ADD) {
			if (stmk_staged_leads(commit, w))
				err = stage_adds(commit, w, &add_bytes);
		} else if (commit->bounced) {
			err = stage_bounced(commit, w);
		}
		if (err)
			return err;
	}
	return 0;
}

/* No reader has been able to reach these versions, so their memory can go at once. */
void stmk_stage_undo(struct stmk_commit *commit)
{
	struct stmk_staged *w;

	stmk_assert_locked(commit->slot->engine);
	stmk_for_each_staged(w, commit) {
		if (w->cell)
			stmk_version_free(&commit->slot->engine->heap, w->cell);
		w->cell = 0;
		stmk_lock_breathe(&commit->slot->engine->lock);
	}
}

/* The bytes that the commit's new versions take, if its objects keep their sizes until then. */
u64 stmk_stage_bytes(const struct stmk_commit *commit)
{
	const struct stmk_engine *engine = commit->slot->engine;
	const struct stmk_staged *w;
	u32 cell, size;
	u64 bytes = 0;

	stmk_assert_locked(engine);
	stmk_for_each_staged(w, commit) {
		cell = w->write.op == STMK_OP_ADD ? stmk_latest(&engine->table, w->write.ref) : 0;
		size = cell ? stmk_version(&engine->store, cell)->size : payload(w);
		if (stmk_staged_leads(commit, w))
			bytes += stmk_heap_round(stmk_version_bytes(size));
	}
	return bytes;
}

/* How much of the region's headroom the commit may use, by what it does to the data's size. */
enum stmk_use stmk_stage_use(const struct stmk_commit *commit)
{
	const struct stmk_engine *engine = commit->slot->engine;
	const struct stmk_staged *w;
	bool only_frees = true;
	s64 growth = 0;
	u32 cell, size;

	stmk_assert_locked(commit->slot->engine);
	stmk_for_each_staged(w, commit) {
		only_frees &= w->write.op == STMK_OP_FREE;
		if (w->write.op == STMK_OP_ADD)
			continue;
		cell = stmk_latest(&engine->table, w->write.ref);
		size = cell ? stmk_version(&engine->store, cell)->size : 0;
		if (size)
			growth -= stmk_heap_round(stmk_version_bytes(size));
		if (payload(w))
			growth += stmk_heap_round(stmk_version_bytes(payload(w)));
	}
	if (only_frees)
		return STMK_USE_LIVE;
	/* A dumped region may have had data in its headroom, so a restore may use that too. */
	return growth > 0 && !commit->slot->reserved.claims ? STMK_USE_GROW : STMK_USE_REPLACE;
}

/* Tells the caller where each write went. The commit stands even if this fails. */
void stmk_stage_report(const struct stmk_commit *commit, struct stmk_placed __user *to)
{
	const struct stmk_staged *w;

	stmk_for_each_staged(w, commit)
		if (copy_to_user(to + w->position, &w->placed, sizeof(*to)))
			return;
}
