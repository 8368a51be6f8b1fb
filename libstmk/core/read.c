// SPDX-License-Identifier: MIT
/* Reading objects. */
#include "core/read.h"
#include "core/write.h"
#include "record/record.h"
#include "util/checker.h"

static int read_by_kernel(struct stmk_tx *tx, uint64_t ref, uint32_t flags,
			  struct stmk_object *object)
{
	struct stmk_read_args args = { .slot = tx->slot.id, .flags = flags, .ref = ref };
	int err;

	object->data = NULL;
	if (stmk_view_works(&tx->view)) {
		err = stmk_tx_call(tx, STMK_IOC_READ, &args);
		if (!err && args.size) {
			object->data = stmk_view_data_at(&tx->view, args.offset);
			err = object->data ? 0 : -ENOMEM;
		}
	} else {
		err = stmk_plain_read(tx, &args, &object->data);
	}
	object->size = args.size;
	object->stamp = args.stamp;
	tx->kernel_reads++;
	return tx->by_kernel ? err : stmk_view_resume(&tx->view) ?: err;
}

static void note_conflict(struct stmk_slot_page *page, uint64_t ref)
{
	WRITE_ONCE(page->conflicts[page->aborts % STMK_CONFLICT_REFS], ref);
	/* Pairs with a barrier in the kernel, which must see the ref if it sees the count. */
	smp_wmb();
	WRITE_ONCE(page->aborts, page->aborts + 1);
}

/*
 * Makes one read, by the view or else by ioctl, with @flags from STMK_READ_*. A failure does not
 * fail the transaction, since rollback may yet recover from it.
 */
int stmk_tx_fetch(struct stmk_tx *tx, uint64_t ref, uint32_t flags, struct stmk_object *object)
{
	int ret = tx->by_kernel ? STMK_ASK_KERNEL : stmk_view_read(&tx->view, ref, object);

	if (ret == -EAGAIN)
		note_conflict(tx->slot.page, ref);
	if (ret == STMK_ASK_KERNEL)
		ret = read_by_kernel(tx, ref, flags, object);
	if (ret) {
		tx->revoked |= tx->yields && ret == -EAGAIN;
		return ret;
	}
	if (unlikely(tx->region->checked))
		stmk_checker_read(tx->region->info.id, ref, object->data, object->size);
	ret = stmk_record_read(tx->recorder, ref, object->data, object->size, object->stamp);
	if (!ret && object->stamp == STMK_STAMP_FORWARDED && stmk_mode_has(tx, took))
		ret = tx->ops->took(tx);
	return ret;
}

/* Reads the object as it was committed, ignoring this transaction's own changes. */
int stmk_tx_read(struct stmk_tx *tx, uint64_t ref, uint32_t flags, struct stmk_object *object)
{
	int err;

	if (stmk_tx_read_quickly(tx, ref, object))
		return 0;
	err = stmk_mode_has(tx, read) ? tx->ops->read(tx, ref, object) :
					stmk_tx_fetch(tx, ref, flags, object);
	return err ? stmk_tx_fail(tx, err) : 0;
}

/* Gives the latest version's size. This does not count as a read, so it causes no conflict. */
int stmk_tx_peek(struct stmk_tx *tx, uint64_t ref, uint32_t *size)
{
	struct stmk_read_args args = { .slot = tx->slot.id, .flags = STMK_READ_PEEK, .ref = ref };
	int err;

	if (likely(stmk_view_works(&tx->view) && !stmk_view_peek(&tx->view, ref, size)))
		return 0;
	err = stmk_tx_call(tx, STMK_IOC_READ, &args);
	*size = args.size;
	return err ? stmk_tx_fail(tx, err) : 0;
}

/* Reads the object as this transaction has left it. With @lend, the program gets the pointer. */
int stmk_tx_see(struct stmk_tx *tx, uint64_t ref, bool lend, struct stmk_object *object)
{
	struct stmk_change *change = stmk_changes_find(&tx->changes, ref);
	int err;

	if (!change || change->op == STMK_OP_NONE)
		return stmk_tx_read(tx, ref, 0, object);
	if (change->op == STMK_OP_ADD) {
		err = stmk_tx_copy(tx, ref, 0, &change);
		if (err)
			return err;
	}
	if (lend && !change->lent)
		change->lent = STMK_LENT_TO_READ;
	*object = (struct stmk_object){ change->data, change->size, 0 };
	return 0;
}

static __attribute__((noinline)) const void *read_slowly(struct stmk_tx *tx, stmk_ref ref,
							 size_t at_least, size_t *size)
{
	struct stmk_object object;

	if (stmk_tx_check_ref(tx, ref) || stmk_tx_see(tx, ref, true, &object) ||
	    stmk_tx_check_size(tx, object.size, at_least))
		return NULL;
	if (size)
		*size = object.size;
	return object.data;
}

static __always_inline bool is_quick(struct stmk_tx *tx, stmk_ref ref, struct stmk_object *object)
{
	if (likely(stmk_is_quick(ref, tx->quick.snapshot)))
		return stmk_view_glance(&tx->view, ref, object);
	if (likely(stmk_is_quick(ref, tx->quick.yielding)))
		return stmk_view_glance_noting(&tx->view, ref, object);
	return likely(!stmk_changes_may_have(&tx->changes, ref)) &&
	       likely(stmk_tx_read_quickly(tx, ref, object));
}

STMK_HOT const void *stmk_read(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	struct stmk_object object;

	/* A freed object has size 0, and fails both tests of the size. */
	if (is_quick(tx, ref, &object) &&
	    (likely(size - 1 < object.size) || (!size && object.size)))
		return object.data;
	return read_slowly(tx, ref, size, NULL);
}

STMK_HOT const void *stmk_read_whole(struct stmk_tx *tx, stmk_ref ref, size_t *size)
{
	struct stmk_object object;

	if (is_quick(tx, ref, &object) && likely(object.size && size)) {
		*size = object.size;
		return object.data;
	}
	return read_slowly(tx, ref, 0, size);
}

static __attribute__((noinline)) int read_each(struct stmk_tx *tx, const stmk_ref *refs,
					       size_t count, size_t size, const void **objects,
					       size_t done)
{
	int err = stmk_tx_check(tx) ?: !count || (refs && objects) ? 0 : stmk_tx_fail(tx, -EINVAL);
	size_t i;

	for (i = done; i < count && !err; i++) {
		objects[i] = stmk_read(tx, refs[i], size);
		err = objects[i] ? 0 : tx->error;
	}
	for (i = 0; err && objects && i < count; i++)
		objects[i] = NULL;
	return err;
}

/*
 * These return how many of the refs they could read by the fast path. Their loops are short, so
 * that the CPU can wait for several cache misses at once. What find_many() finds counts only if
 * the gate still holds afterwards.
 */
static inline size_t find_many(const struct stmk_view *from, uint64_t quick, const stmk_ref *refs,
			       size_t count, size_t size, const void **objects)
{
	const struct stmk_view view = *from;
	struct stmk_object object;
	size_t i;

	for (i = 0; i < count; i++) {
		stmk_ref ref = refs[i];

		if (unlikely(!stmk_is_quick(ref, quick) || !stmk_view_find(&view, ref, &object) ||
			     size - 1 >= object.size))
			break;
		objects[i] = object.data;
	}
	return i;
}

static inline size_t glance_at_many(const struct stmk_tx *tx, const stmk_ref *refs,
				    size_t count, size_t size, const void **objects)
{
	size_t found = find_many(&tx->view, tx->quick.snapshot, refs, count, size, objects);

	return likely(stmk_view_holds(&tx->view)) ? found : 0;
}

/* The same for a snapshot that yields. */
static __attribute__((noinline)) STMK_HOT size_t note_many(struct stmk_tx *tx, const stmk_ref *refs,
							   size_t count, size_t size,
							   const void **objects)
{
	size_t done = 0, n;
	uint32_t len;

	while (done < count) {
		len = tx->view.page->trail_len;
		n = find_many(&tx->view, tx->quick.yielding, refs + done,
			      caa_min(count - done, STMK_TRAIL_LEN - caa_min(len, STMK_TRAIL_LEN)),
			      size, objects + done);
		if (n && stmk_view_note_many(&tx->view, len, refs + done, n)) {
			done += n;
			continue;
		}
		objects[done] = stmk_read(tx, refs[done], size);
		if (!objects[done])
			break;
		done++;
	}
	return done;
}

static __attribute__((noinline)) STMK_HOT size_t log_many(struct stmk_tx *tx, const stmk_ref *refs,
							  size_t count, size_t size,
							  const void **objects)
{
	uint64_t quick = tx->quick.logged;
	struct stmk_view view = tx->view;
	struct stmk_object object;
	size_t i;

	for (i = 0; i < count && stmk_is_quick(refs[i], quick); i++)
		stmk_view_prefetch(&view, refs[i]);
	for (i = 0; i < count; i++) {
		stmk_ref ref = refs[i];

		if (unlikely(!stmk_is_quick(ref, quick) ||
			     !stmk_view_read_quickly(&view, ref, &object) ||
			     size - 1 >= object.size))
			break;
		objects[i] = object.data;
	}
	tx->view.head = view.head;
	return i;
}

STMK_HOT int stmk_read_many(struct stmk_tx *tx, const stmk_ref *refs, size_t count, size_t size,
			    const void **objects)
{
	size_t done = 0;

	size += !size;	/* every object has a byte */
	if (likely(refs && objects && !tx->changes.filter))
		done = tx->quick.snapshot ? glance_at_many(tx, refs, count, size, objects) :
		       tx->quick.yielding ? note_many(tx, refs, count, size, objects) :
					    log_many(tx, refs, count, size, objects);
	return likely(done && done == count) ? 0 : read_each(tx, refs, count, size, objects, done);
}

ssize_t stmk_size(struct stmk_tx *tx, stmk_ref ref)
{
	struct stmk_object object;

	if (is_quick(tx, ref, &object) && likely(object.size))
		return object.size;
	return stmk_tx_check_ref(tx, ref) ?: stmk_tx_see(tx, ref, false, &object) ?:
	       stmk_tx_check_size(tx, object.size, 0) ?: (ssize_t)object.size;
}
