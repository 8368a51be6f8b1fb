// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Getting a commit's writes out of user memory and into versions that nobody can see yet. */
#include "engine.h"

#define FETCH_BATCH	(STMK_BOUNCE_BYTES / sizeof(struct stmk_write))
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

static int fetch_writes(struct stmk_commit *commit, const struct stmk_write __user *from)
{
	const struct stmk_write *batch = commit->slot->bounce;
	struct stmk_staged *w = commit->at;
	u32 done, n, i;
	int err;

	for (done = 0; done < commit->len; done += n) {
		n = min_t(u32, commit->len - done, FETCH_BATCH);
		if (copy_from_user(commit->slot->bounce, from + done, n * sizeof(*batch)))
			return -EFAULT;
		for (i = 0; i < n; i++, w++) {
			err = check_write(&batch[i]);
			if (err)
				return err;
			w->write = batch[i];
			w->position = done + i;
			w->cell = 0;
			w->read = false;
		}
	}
	return 0;
}

static int compare_refs(const void *a, const void *b)
{
	const struct stmk_staged *x = a, *y = b;

	return (x->write.ref > y->write.ref) - (x->write.ref < y->write.ref);
}

static int sort_writes(struct stmk_commit *commit)
{
	struct stmk_staged *at = commit->at;
	u32 i, j;

	for (i = 1; i < commit->len; i++) {
		if (at[i - 1].write.ref <= at[i].write.ref)
			continue;
		if (commit->len > 8) {
			sort(at, commit->len, sizeof(*at), compare_refs, NULL);
			break;
		}
		/* Most commits are this small, and sort() costs them more than all the rest. */
		for (j = i; j && at[j - 1].write.ref > at[j].write.ref; j--) {
			swap(at[j - 1].write, at[j].write);
			swap(at[j - 1].position, at[j].position);
		}
	}
	for (i = 1; i < commit->len; i++)
		if (at[i - 1].write.ref == at[i].write.ref &&
		    (at[i - 1].write.op != STMK_OP_ADD || at[i].write.op != STMK_OP_ADD))
			return -EINVAL;
	return 0;
}

struct stmk_staged *stmk_staged_find(const struct stmk_commit *commit, u64 ref)
{
	u32 low = 0, high = commit->len, mid;

	while (low < high) {
		mid = (low + high) / 2;
		if (commit->at[mid].write.ref < ref)
			low = mid + 1;
		else
			high = mid;
	}
	return low < commit->len && commit->at[low].write.ref == ref ? &commit->at[low] : NULL;
}

static int bounce(struct stmk_commit *commit)
{
	struct stmk_staged *w;
	u64 bytes = 0;

	stmk_for_each_staged(w, commit) {
		w->bounce = bytes;
		bytes += payload(w);
	}
	commit->bounced = bytes <= STMK_BOUNCE_BYTES;
	if (!commit->bounced)
		return 0;
	stmk_for_each_staged(w, commit)
		if (payload(w) && copy_from_user(commit->slot->bounce + w->bounce,
						 u64_to_user_ptr(w->write.data), payload(w)))
			return -EFAULT;
	return 0;
}

/* Copies in and checks the writes, sorts them by ref, and takes their bytes if those are few. */
int stmk_stage_fetch(struct stmk_commit *commit, const struct stmk_commit_args *args)
{
	struct stmk_slot *slot = commit->slot;
	int err;

	if (args->nr_writes > STMK_WRITES_MAX)
		return -E2BIG;
	if (stmk_vec_reserve(&slot->staged, args->nr_writes))
		return -ENOMEM;
	commit->at = slot->staged.at;
	commit->len = args->nr_writes;
	err = fetch_writes(commit, u64_to_user_ptr(args->writes));
	err = err ?: sort_writes(commit);
	return err ?: bounce(commit);
}

static int alloc_version(struct stmk_commit *commit, struct stmk_staged *w, u32 size)
{
	struct stmk_region *region = commit->slot->region;
	int err;

	err = stmk_heap_alloc(&region->heap, stmk_version_bytes(size), commit->claim, &w->cell);
	if (unlikely(err) && commit->claim != STMK_CLAIM_GROW &&
	    stmk_heap_borrow(&region->heap, stmk_version_bytes(size), &w->cell))
		err = 0;
	if (!err)
		WRITE_ONCE(stmk_version(&region->store, w->cell)->size, size);
	return err;
}

/* Allocates and fills the versions of a commit that was too large to bounce. */
int stmk_stage_large(struct stmk_commit *commit)
{
	struct stmk_staged *w = commit->at, *end = w + commit->len, *batch;
	struct stmk_region *region = commit->slot->region;
	u64 bytes;
	int err = 0;

	while (w < end && !err) {
		mutex_lock(&region->lock);
		for (batch = w, bytes = 0;
		     w < end && w < batch + ALLOC_BATCH && bytes < ALLOC_BYTES && !err; w++) {
			bytes += payload(w);
			if (w->write.op != STMK_OP_ADD)
				err = alloc_version(commit, w, payload(w));
		}
		mutex_unlock(&region->lock);

		for (; batch < w && !err; batch++)
			err = stmk_store_write_user(&region->store,
						    stmk_version_data(&region->store, batch->cell),
						    u64_to_user_ptr(batch->write.data),
						    payload(batch));
		if (!err && fatal_signal_pending(current))
			err = -EINTR;
		cond_resched();
	}
	return err;
}

/* Makes the version for the adds that start at @w, out of the latest one. */
static int stage_adds(struct stmk_commit *commit, struct stmk_staged *w, u64 *bytes)
{
	const struct stmk_store *store = &commit->slot->region->store;
	u32 size = stmk_version(store, w->below)->size;
	u64 ref = w->write.ref, data, value;
	int err;

	*bytes += size;
	if (*bytes > STMK_ADD_BYTES_MAX)
		return -E2BIG;
	err = alloc_version(commit, w, size);
	if (err)
		return err;
	data = stmk_version_data(store, w->cell);
	stmk_store_copy(store, data, stmk_version_data(store, w->below), size);
	for (; w < commit->at + commit->len && w->write.ref == ref; w++) {
		stmk_store_read(store, data + w->write.size, &value, sizeof(value));
		value += w->write.data;
		stmk_store_write(store, data + w->write.size, &value, sizeof(value));
	}
	return 0;
}

/* Makes the versions that stmk_stage_large() has not. Each write knows its place by now. */
int stmk_stage_rest(struct stmk_commit *commit)
{
	const struct stmk_store *store = &commit->slot->region->store;
	struct stmk_staged *w;
	u64 add_bytes = 0;
	int err = 0;

	stmk_for_each_staged(w, commit) {
		if (w->write.op == STMK_OP_ADD) {
			if (stmk_staged_leads(commit, w))
				err = stage_adds(commit, w, &add_bytes);
		} else if (commit->bounced) {
			err = alloc_version(commit, w, payload(w));
			if (!err)
				stmk_store_write(store, stmk_version_data(store, w->cell),
						 commit->slot->bounce + w->bounce, payload(w));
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

	stmk_for_each_staged(w, commit) {
		if (w->cell)
			stmk_version_free(&commit->slot->region->heap, w->cell);
		w->cell = 0;
	}
}

/* How far into the region's reserve the commit may go. */
enum stmk_claim stmk_stage_claim(const struct stmk_commit *commit)
{
	const struct stmk_region *region = commit->slot->region;
	const struct stmk_staged *w;
	bool only_frees = true;
	s64 growth = 0;
	u32 cell, size;

	stmk_for_each_staged(w, commit) {
		only_frees &= w->write.op == STMK_OP_FREE;
		if (w->write.op == STMK_OP_ADD)
			continue;
		cell = stmk_latest(&region->table, w->write.ref);
		size = cell ? stmk_version(&region->store, cell)->size : 0;
		if (size)
			growth -= stmk_heap_round(stmk_version_bytes(size));
		if (payload(w))
			growth += stmk_heap_round(stmk_version_bytes(payload(w)));
	}
	if (only_frees)
		return STMK_CLAIM_LIVE;
	return growth > 0 ? STMK_CLAIM_GROW : STMK_CLAIM_REPLACE;
}
