/* SPDX-License-Identifier: MIT */
/*
 * libstmk: transactions over memory shared between processes.
 *
 * A region holds objects; an object is a run of bytes named by a stmk_ref that
 * means the same in every process. Objects are touched only in a transaction.
 *
 * Calls that return int give 0 or a negative errno. Calls that return a pointer
 * give NULL and leave the errno in stmk_error(). A failed access sticks: later
 * accesses in that transaction fail too, and it cannot commit. Undoing a nested
 * body clears that body's error, unless it is -EAGAIN, -ETIMEDOUT, -ECANCELED,
 * -EINTR or -EBADF.
 *
 *   -EAGAIN     conflict; stmk_run() runs the body again
 *   -ESTALE     the ref was freed, or never existed; refs are not reused
 *   -EMSGSIZE   the object is smaller than the size asked for, or past the size limit
 *   -EROFS      a write in a read-only transaction or region
 *   -ENOSPC     the region is at max_bytes
 *   -ETIMEDOUT  the deadline passed
 *   -ECANCELED  it would have slept, and waits are cancelled; see stmk_set_waits()
 *   -EINTR      a signal ended a sleep, and waits are interruptible
 *   -EBADF      the handle belongs to the process that forked this one; a child
 *               runs no inherited hook, and its own transactions start unnested
 *   -EXDEV      stmk_run() on another region, from inside a body
 *   -EDEADLK    stmk_run() cannot tell whether a body has called it
 *   -ENODEV     there is no /dev/stm: the module is not loaded
 *   -EINVAL     a bad argument, or an access outside a transaction
 *   -E2BIG      the transaction is past the limit on reads or writes
 *   -ELOOP      bodies are nested deeper than STMK_DEPTH_MAX
 *   -EDQUOT     the user is at the administrator's limit on regions or memory
 */
#ifndef STMK_H
#define STMK_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

struct stmk_region;
struct stmk_tx;

typedef uint64_t stmk_ref;
#define STMK_NULL ((stmk_ref)0)

/* Says what an error means here and what to do about it. A positive value is a body's own. */
const char *stmk_strerror(int err);

/* Regions */

enum stmk_open_flags {
	STMK_O_CREAT	 = 1 << 0,
	STMK_O_EXCL	 = 1 << 1,
	STMK_O_RDONLY	 = 1 << 2,
	STMK_O_TEMPORARY = 1 << 3, /* gone with its last user; else it lasts until stmk_unlink() */
	STMK_O_LOCAL	 = 1 << 4, /* a new region for this process's threads; needs no module */
	STMK_O_PLAIN	 = 1 << 5, /* every access is an ioctl, as with an unknown page layout */
};

/* Which finished transactions a later one must be serialized after. */
enum stmk_order {
	STMK_ORDER_REAL_TIME,	/* all of them */
	STMK_ORDER_HANDLE,	/* those on the same handle; stmk_run() has one per thread */
	STMK_ORDER_NONE,
};

/* Used when the region is created. Zero is every field's default. */
struct stmk_options {
	uint32_t size;		/* sizeof(struct stmk_options) */
	uint32_t mode;		/* permission bits; 0600 */
	uint64_t max_bytes;	/* memory is taken as needed, up to this; 1 GiB */
	uint32_t order;		/* enum stmk_order */
	uint32_t reserved;
	uint64_t max_held_bytes; /* room for what snapshots hold, beyond max_bytes; 0 */
};

/*
 * Names are scoped by IPC namespace. @name NULL makes an unnamed region, shared
 * by fork(). @options may be NULL.
 */
int stmk_open(const char *name, unsigned int flags, const struct stmk_options *options,
	      struct stmk_region **region);
void stmk_close(struct stmk_region *region);
int stmk_unlink(const char *name);

/* Finds the object called @name, or creates it as @size zero bytes. */
int stmk_root(struct stmk_region *region, const char *name, size_t size, stmk_ref *ref);

/* Transactions */

/* What happens when another transaction overwrites something this one has read. */
enum stmk_mode {
	STMK_AUTO,	/* the cheapest remedy allowed; takes priority rather than starve */
	STMK_RESTART,	/* start again */
	STMK_REORDER,	/* commit in the past; start again only on a precedence cycle */
	STMK_ROLLBACK,	/* resume at the first stale read; stmk_run() only */
	STMK_FORWARD,	/* avoid it: read uncommitted values, and commit in turn; not opaque */
	STMK_READ_ONLY,	/* never aborts; reads the latest versions that stay consistent */
	STMK_SNAPSHOT,	/* never aborts; reads the state at its start, and logs nothing */

	/* Promises about the body and all that it calls, which widen what STMK_AUTO may do. */
	STMK_MAY_ROLLBACK = 1 << 8, /* it keeps the rules at stmk_local() */
	STMK_MAY_FORWARD  = 1 << 9, /* it bears values that may never commit */
};

/*
 * Returns 0 to commit. Any other value discards its writes and goes to the caller.
 * Only the transaction's own state causes a rerun, never the value, even -EAGAIN;
 * and a failed access's error replaces the value.
 */
typedef int stmk_body(struct stmk_tx *tx, void *arg);

/*
 * Runs @body until an attempt meets no conflict. Called by a body, it acts as
 * stmk_nested(), under the outer mode. @deadline_ns is a CLOCK_MONOTONIC time.
 * Fibers and coroutines should use stmk_tx_run().
 */
int stmk_run(struct stmk_region *region, unsigned int mode, stmk_body *body, void *arg);
int stmk_run_until(struct stmk_region *region, unsigned int mode, stmk_body *body, void *arg,
		   uint64_t deadline_ns);

/*
 * A handle runs one transaction at a time, on any thread, with the caller's own
 * retry loop. stmk_commit() and stmk_abort() both end the transaction, whatever
 * they return. A transaction that wrote nothing and met no error commits, unless
 * it read a forwarded value that did not.
 */
int stmk_tx_open(struct stmk_region *region, struct stmk_tx **tx);
void stmk_tx_close(struct stmk_tx *tx);
int stmk_begin(struct stmk_tx *tx, unsigned int mode);
int stmk_commit(struct stmk_tx *tx);
void stmk_abort(struct stmk_tx *tx);
int stmk_error(const struct stmk_tx *tx);
/*
 * As stmk_run_until(), in any mode, on the caller's own handle. It never joins another
 * transaction, so fibers and bindings can use it. UINT64_MAX is no deadline.
 * A stmk_run() that @body calls joins this transaction.
 */
int stmk_tx_run(struct stmk_tx *tx, unsigned int mode, stmk_body *body, void *arg,
		uint64_t deadline_ns);

/* Objects. Pointers are aligned for any type, and valid until the transaction ends. */

/* The object in place, at least @size bytes. A later write need not show through it. */
const void *stmk_read(struct stmk_tx *tx, stmk_ref ref, size_t size);
/* The same for an object of any size, which it gives too. */
const void *stmk_read_whole(struct stmk_tx *tx, stmk_ref ref, size_t *size);
/*
 * As stmk_read() on each of @count refs, but faster. The arrays must not overlap.
 * If it fails, all of @objects are NULL.
 */
int stmk_read_many(struct stmk_tx *tx, const stmk_ref *refs, size_t count, size_t size,
		   const void **objects);
/* Reads the object and gives this transaction's private copy of it. */
void *stmk_modify(struct stmk_tx *tx, stmk_ref ref, size_t size);
/* Replaces the object, size too, without reading it. A private copy from before is void. */
int stmk_write(struct stmk_tx *tx, stmk_ref ref, const void *data, size_t size);
/* Adds, wrapping, to the int64_t at @offset as it is at commit. Adds alone never conflict. */
int stmk_add(struct stmk_tx *tx, stmk_ref ref, size_t offset, int64_t delta);
ssize_t stmk_size(struct stmk_tx *tx, stmk_ref ref);
/* A new object of @size zero bytes; it exists only if the transaction commits. */
void *stmk_alloc(struct stmk_tx *tx, size_t size, stmk_ref *ref);
int stmk_free(struct stmk_tx *tx, stmk_ref ref);
/*
 * Gives up all the pointers to the object that the transaction has had so far. Its private copy
 * still counts, but the memory may be used again once stmk_write() or stmk_free() replaces it.
 */
void stmk_release(struct stmk_tx *tx, stmk_ref ref);

/* Names. An unbound name looks up as STMK_NULL; binding STMK_NULL removes a name. */
int stmk_lookup(struct stmk_tx *tx, const char *name, stmk_ref *ref);
int stmk_bind(struct stmk_tx *tx, const char *name, stmk_ref ref);

/* Composition */

#define STMK_DEPTH_MAX 256

/*
 * `return stmk_retry(tx);` sleeps until something that was read changes, then runs
 * again. It gives -EINVAL in a snapshot, or if nothing was read.
 */
int stmk_retry(struct stmk_tx *tx);
/* The same for a handle: aborts its transaction and sleeps. UINT64_MAX is no deadline. */
int stmk_wait(struct stmk_tx *tx, uint64_t deadline_ns);
/*
 * The same without sleeping. Gives a descriptor that polls readable from the change
 * until the handle's next transaction. It belongs to the handle: do not close it.
 */
int stmk_wait_fd(struct stmk_tx *tx);

#define STMK_TURN_OBJECTS 7

/*
 * Says that the objects at @refs, each just read once, show a condition to be false that many
 * wait for and one can use up, such as a queue having an item. If the transaction then sleeps,
 * a change to them wakes those with the same @refs[0] and @condition one at a time, until one
 * finds it false again. No wake-up is lost, whatever the woken one does.
 */
int stmk_take_turns(struct stmk_tx *tx, const stmk_ref *refs, size_t count, uint32_t condition);
/* Runs @first; if it retries, undoes it and runs @second; if both retry, waits on both. */
int stmk_or_else(struct stmk_tx *tx, stmk_body *first, stmk_body *second, void *arg);
/*
 * Runs @body; if that returns nonzero, undoes its writes alone and returns the value.
 * Its reads still count. It must call stmk_modify() itself for what it changes.
 */
int stmk_nested(struct stmk_tx *tx, stmk_body *body, void *arg);
/* Runs once, after the commit. Dropped with the attempt or nested body that set it. */
int stmk_on_commit(struct stmk_tx *tx, void (*fn)(void *arg), void *arg);
/* Runs when the work after this call is undone. */
int stmk_on_abort(struct stmk_tx *tx, void (*fn)(void *arg), void *arg);

/* Ending a sleep */

/* What ends a sleep, besides its deadline. The call that is ended has written nothing. */
enum stmk_waits {
	STMK_WAITS_NORMAL,		/* nothing */
	STMK_WAITS_INTERRUPTIBLE,	/* a signal handler in the sleeping thread: -EINTR */
	STMK_WAITS_CANCELLED,		/* every sleep ends at once, now and later: -ECANCELED */
};

/*
 * Sets that for all that runs through @region, or for one handle, until the next such call.
 * The stricter of the two holds. Any thread or signal handler may call these at any time.
 */
int stmk_set_waits(struct stmk_region *region, unsigned int how);
int stmk_tx_set_waits(struct stmk_tx *tx, unsigned int how);

/* Rollback and forwarding */

/* The stack that a body has when it may be rolled back. */
#define STMK_STACK_BYTES (8 << 20)

/*
 * A rollback restores the body's own stack frames, and memory named here: not *arg,
 * nor the heap. So hold no lock, heap block or destructor across an access. Memory
 * named here must last until stmk_run() returns; a body that is run again from the
 * start finds it as it was at this call. In a mode that cannot roll back, it does nothing.
 */
int stmk_local(struct stmk_tx *tx, void *data, size_t size);
/* Forwarding: offers the modified copy to other transactions. stmk_write() does so itself. */
int stmk_publish(struct stmk_tx *tx, stmk_ref ref);
/*
 * From now on stmk_run() abandons a body that was misled by a forwarded value and
 * faults or aborts, and runs it again. So too one that spins, unless @timer_signal
 * is 0. This takes that signal, and goes before the process's handlers for faults,
 * which get all that are real. Such a body must keep the rules at stmk_local().
 */
int stmk_catch_zombies(int timer_signal);

/* Upkeep */

/* Counts since the region was created, then its state now. New fields go at the end. */
struct stmk_stats {
	uint64_t commits;	/* of transactions that wrote */
	uint64_t aborts;
	uint64_t spare_aborts;	/* of STMK_REORDER, forced by a budget and not by a cycle */
	uint64_t reordered;
	uint64_t rollbacks;
	uint64_t forwarded;
	uint64_t objects;	/* the users' own */
	uint64_t old_versions;
	uint64_t graph_nodes;
	uint64_t handles;
	uint64_t bytes_used;	/* by objects, old versions, the graph and reader tables */
	uint64_t bytes_resident;
	uint64_t bytes_data;	/* the objects' latest versions */
	uint64_t bytes_held;	/* the rest: what members hold, or is yet to be collected */
	uint64_t holder_pid;	/* the process that holds the most; 0 if none, or not known */
	uint64_t holder_bytes;	/* and how much that is */
	uint64_t max_bytes;	/* as it is now; see stmk_resize() */
};

int stmk_stat(struct stmk_region *region, struct stmk_stats *stats, size_t size);
/* Frees now every version that no live transaction can read. It also happens by itself. */
int stmk_gc(struct stmk_region *region);
/*
 * Changes max_bytes while the region is in use. Only its owner may. -EBUSY if what the region
 * holds would not fit.
 */
int stmk_resize(struct stmk_region *region, uint64_t max_bytes);

#ifdef __cplusplus
}
#endif

#endif /* STMK_H */
