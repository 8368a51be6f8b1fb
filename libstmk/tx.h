/* SPDX-License-Identifier: MIT */
/* A handle and its transaction, and how the parts of the library call each other. */
#ifndef STMK_TX_H
#define STMK_TX_H

#include "arena.h"
#include "changes.h"
#include "policy.h"
#include "record.h"
#include "view.h"

#define STMK_REFS_BATCH_MAX	256

struct stmk_hook {
	void (*fn)(void *arg);
	void *arg;
	bool on_commit;
};

struct stmk_hooks {
	STMK_DECLARE_ARRAY(struct stmk_hook, all);
};

/* A version that STMK_IOC_READ has copied into the arena. */
struct stmk_copy {
	uint64_t ref;
	uint64_t stamp;
	const void *data;
};

struct stmk_copies {
	STMK_DECLARE_ARRAY(struct stmk_copy, all);
	struct stmk_index index;
};

/**
 * struct stmk_supply - refs that the kernel has reserved for a handle
 * @next:  the first in @at that no transaction has taken
 * @len:   and the end of them
 * @taken: by this transaction
 * @batch: how many to ask for
 * @at:    oldest first
 */
struct stmk_supply {
	uint32_t next;
	uint32_t len;
	uint32_t taken;
	uint32_t batch;
	uint64_t at[2 * STMK_REFS_BATCH_MAX];
};

/* A block that was named to stmk_local(), and where its bytes from then are. */
struct stmk_block {
	void *data;
	size_t size;
	size_t initial;
};

/* @floor is the frame of stmk_run(), below which all is the body's; NULL if none are kept. */
struct stmk_locals {
	const void *floor;
	STMK_DECLARE_ARRAY(struct stmk_block, all);
	STMK_DECLARE_ARRAY(char, initial);
};

/* A forwarded value, which can be recorded only once it has a stamp. */
struct stmk_taken {
	uint64_t ref;
	struct stmk_object object;
};

/*
 * How many indexes past the names' can be read with no more ado: one count for each kind
 * of transaction, so that a read's first test tells that too. Both are 0 whenever
 * anything else has to be done or checked.
 */
struct stmk_quick {
	uint64_t snapshot;
	uint64_t logged;
};

/* The innermost running body, and the frame that called it. See caller.c. */
struct stmk_mark {
	uintptr_t frame;
	stmk_body *body;
};

/**
 * struct stmk_tx - a handle
 * @quick:        what may be read by the view alone
 * @view:         unless @by_kernel
 * @changes:      the write set
 * @arena:        private copies
 * @error:        the first failed access
 * @live:         a transaction is running
 * @by_kernel:    it begins, reads and ends by ioctl
 * @leased:       it has priority, which only an ioctl gives up
 * @may_write:    its mode and region allow writes
 * @guessed:      it is a snapshot only because STMK_AUTO expects no write
 * @wrote:        it had a write set when it ended
 * @took:         it has been forwarded a value
 * @unsettled:    which it has not yet seen committed
 * @wary:         its body must not get such a value
 * @kernel_reads: how many it has made by ioctl
 * @doomed:       where the kernel says so, if it forwards; else NULL
 * @rollback:     its checkpoints, while a body runs on their stack; else NULL
 * @checkpoints:  the same, kept from one such body to the next
 * @attempt:      its body, if that may be abandoned as a zombie; else NULL
 * @locals:       from stmk_local()
 * @taken:        for @recorder
 * @retry:        @error is stmk_retry()'s, and no conflict
 * @mode:         STMK_TX_*
 * @depth:        bodies running on it
 * @mark:         the last of them, unless @depth is 0
 * @alternatives: how many of them are the first of a stmk_or_else()
 * @began:        its start stamp
 * @deadline:     for any sleep
 * @wait_deadline: an earlier one, from a nested body that retried
 * @hooks:        in the order of their setting
 * @request:      the commit's writes
 * @copies:       what it has read, if the store is not mapped
 * @recorder:     NULL unless STMK_RECORD is set
 * @region:       NULL once it has been closed, or this process is a child
 * @port:         its slot
 * @tries:        for a caller's own retry loop
 * @habits:       what STMK_AUTO has seen of each body
 * @eventfd:      for stmk_wait_fd(), or -1
 * @polling:      the kernel may signal that
 * @of_thread:    it is stmk_run()'s
 * @spare:        and no thread keeps it: any may use it while it has no @holds
 * @emptied:      all that it points to has been freed
 * @closed:       it is to be freed when the last of @holds ends
 * @holds:        calls that will use it again after the caller's code has run
 * @waits:        from stmk_tx_set_waits()
 * @thread:       the one that started its last outermost body; only for comparing
 * @link:         the registry's
 * @supply:       for stmk_alloc()
 */
struct stmk_tx {
	struct stmk_quick quick;
	struct stmk_view view;
	struct stmk_changes changes;
	struct stmk_arena arena;
	int error;
	bool live;
	bool by_kernel;
	bool leased;
	bool may_write;
	bool retry;
	bool guessed;
	bool wrote;
	bool took;
	bool unsettled;
	bool wary;
	uint32_t kernel_reads;
	const __u32 *doomed;
	struct stmk_rollback *rollback;
	uint32_t mode;
	unsigned int depth;
	unsigned int alternatives;
	struct stmk_mark mark;
	uint64_t began;
	uint64_t deadline;
	uint64_t wait_deadline;
	struct stmk_hooks hooks;
	STMK_DECLARE_ARRAY(struct stmk_write, request);
	struct stmk_copies copies;
	struct recorder *recorder;
	struct stmk_rollback *checkpoints;
	struct stmk_attempt *attempt;
	struct stmk_locals locals;
	STMK_DECLARE_ARRAY(struct stmk_taken, taken);

	struct stmk_region *region;
	struct stmk_port port;
	struct stmk_tries tries;
	struct stmk_habit habits[STMK_HABITS];
	int eventfd;
	bool polling;
	bool of_thread;
	bool spare;
	bool emptied;
	bool closed;
	unsigned int holds;
	unsigned int waits;
	const struct stmk_thread *thread;
	struct cds_list_head link;
	struct stmk_supply supply;
};

/* handle.c */
void stmk_tx_detach(struct stmk_tx *tx);
void stmk_tx_disown(struct stmk_tx *tx);
void stmk_tx_empty(struct stmk_tx *tx);
void stmk_tx_free(struct stmk_tx *tx);

/* tx.c */
int stmk_tx_begin(struct stmk_tx *tx, uint32_t mode);
int stmk_tx_begin_snapshot(struct stmk_tx *tx);
int stmk_tx_begin_heir(struct stmk_tx *tx);
int stmk_tx_begin_first(struct stmk_tx *tx, uint64_t age, uint64_t lease_ns, bool sure);
void stmk_tx_end(struct stmk_tx *tx, enum record_outcome outcome, bool kernel_knows);
void stmk_tx_drop_changes(struct stmk_tx *tx);
void stmk_tx_abort(struct stmk_tx *tx);
int stmk_tx_fail(struct stmk_tx *tx, int err);
void stmk_tx_forgive(struct stmk_tx *tx);

/* read.c */
int stmk_tx_fetch(struct stmk_tx *tx, uint64_t ref, uint32_t flags, struct stmk_object *object);
int stmk_tx_read(struct stmk_tx *tx, uint64_t ref, uint32_t flags, struct stmk_object *object);
int stmk_tx_peek(struct stmk_tx *tx, uint64_t ref, uint32_t *size);
int stmk_tx_see(struct stmk_tx *tx, uint64_t ref, struct stmk_object *object);

/* plain.c */
int stmk_plain_read(struct stmk_tx *tx, struct stmk_read_args *args, const void **data);
void stmk_plain_forget(struct stmk_copies *copies);
void stmk_plain_destroy(struct stmk_copies *copies);

/* write.c */
int stmk_tx_copy(struct stmk_tx *tx, uint64_t ref, size_t size, struct stmk_change **change);
int stmk_tx_replace(struct stmk_tx *tx, uint64_t ref, size_t size, void **data);

/* supply.c */
int stmk_supply_take(struct stmk_tx *tx, uint64_t *ref);
void stmk_supply_order(struct stmk_supply *supply, struct stmk_refs *refs);

/* commit.c */
int stmk_tx_commit(struct stmk_tx *tx);

/* hooks.c */
void stmk_hooks_finish(struct stmk_tx *tx, bool committed);
void stmk_hooks_finish_last(struct stmk_tx *tx, bool committed);
void stmk_hooks_undo(struct stmk_tx *tx, size_t keep);

/* locals.c */
void stmk_locals_undo(struct stmk_locals *locals, size_t keep);

/* rollback.c */
bool stmk_rollback_is_possible(void);
int stmk_rollback_run(struct stmk_tx *tx, stmk_body *body, void *arg, struct stmk_tries *tries);
int stmk_rollback_read(struct stmk_tx *tx, uint64_t ref, struct stmk_object *object);
void stmk_rollback_call_hook(struct stmk_tx *tx, const struct stmk_hook *hook);
void stmk_rollback_free(struct stmk_rollback *rollback);

/* forward.c */
int stmk_forward_took(struct stmk_tx *tx, uint64_t ref, const struct stmk_object *object);
int stmk_tx_settle(struct stmk_tx *tx);
int stmk_tx_offer(struct stmk_tx *tx, uint64_t ref, const void *data, size_t size);

/* zombie.c */
int stmk_zombie_run(struct stmk_tx *tx, stmk_body *body, void *arg);
void stmk_zombie_watch(struct stmk_tx *tx);

/* nest.c */
int stmk_nested_until(struct stmk_tx *tx, stmk_body *body, void *arg, uint64_t deadline);

/* wait.c */
int stmk_tx_wait(struct stmk_tx *tx, uint64_t deadline);
int stmk_tx_stop_polling(struct stmk_tx *tx);
int stmk_tx_apply_waits(struct stmk_tx *tx);
bool stmk_tx_sleeps_on(const struct stmk_tx *tx, int err);

static inline int stmk_tx_call(struct stmk_tx *tx, unsigned int cmd, void *arg)
{
	return stmk_region_call(tx->region, &tx->port, cmd, arg);
}

static inline struct stmk_tx *stmk_tx_hold(struct stmk_tx *tx)
{
	tx->holds++;
	return tx;
}

/* A fiber may release a handle on another thread than the one that will use it next. */
static inline bool stmk_tx_is_held(const struct stmk_tx *tx)
{
	/* Pairs with the release in stmk_tx_release(). */
	return smp_load_acquire(&tx->holds);
}

static inline void stmk_tx_release(struct stmk_tx **held)
{
	struct stmk_tx *tx = *held;

	if (!tx)
		return;
	if (unlikely(tx->closed)) {
		tx->holds--;
		stmk_tx_free(tx);
		return;
	}
	/* Pairs with the acquire in stmk_tx_is_held(). */
	smp_store_release(&tx->holds, tx->holds - 1);
}

/* A body or a hook may close the handle or its region. This keeps @tx until the block ends. */
#define STMK_TX_HOLD(tx) \
	struct stmk_tx *held_ __attribute__((cleanup(stmk_tx_release))) = stmk_tx_hold(tx)

/* Gives 0 if an access may go ahead. */
static inline int stmk_tx_check(struct stmk_tx *tx)
{
	if (unlikely(tx->doomed) && READ_ONCE(*tx->doomed))
		return stmk_tx_fail(tx, -EAGAIN);
	return likely(tx->live) ? tx->error : stmk_tx_fail(tx, -EINVAL);
}

/* How many reads its last transaction made, repeats included. */
static inline uint32_t stmk_tx_nr_reads(const struct stmk_tx *tx)
{
	return tx->by_kernel ? tx->kernel_reads : stmk_view_nr_reads(&tx->view);
}

/* The same for a ref from the caller, to whom the names' buckets are not objects. */
static inline int stmk_tx_check_ref(struct stmk_tx *tx, uint64_t ref)
{
	return stmk_tx_check(tx) ?: unlikely(STMK_IS_NAME_REF(ref)) ? stmk_tx_fail(tx, -ESTALE) : 0;
}

/* Gives 0 if an object of @size bytes, which is 0 if it is gone, serves for @at_least. */
static inline int stmk_tx_check_size(struct stmk_tx *tx, size_t size, size_t at_least)
{
	if (likely(size && size >= at_least))
		return 0;
	return stmk_tx_fail(tx, size ? -EMSGSIZE : -ESTALE);
}

/* A body ends its transaction by returning, and in no other way. */
static inline int stmk_tx_check_outside_body(struct stmk_tx *tx)
{
	return unlikely(tx->depth || tx->of_thread) ? stmk_tx_fail(tx, -EINVAL) : 0;
}

/* Tells the recorder of the end. A forwarding attempt that fails need not be opaque. */
static inline void stmk_tx_record_end(const struct stmk_tx *tx, enum record_outcome outcome)
{
	bool left_out = tx->mode == STMK_TX_FORWARD && outcome != RECORD_COMMITTED;

	stmk_record_ended(tx->recorder, left_out ? RECORD_LEFT_OUT : outcome);
}

/* Runs the hooks of the transaction that has just ended. They may use the handle, or close it. */
static inline void stmk_tx_run_hooks(struct stmk_tx *tx, bool committed)
{
	if (unlikely(tx->hooks.all.len))
		stmk_hooks_finish(tx, committed);
}

/* Commits a transaction that has only read, and by the view alone. Fails for any other. */
static inline bool stmk_tx_commit_quickly(struct stmk_tx *tx)
{
	if (!tx->quick.snapshot && (!tx->quick.logged || tx->changes.all.len || tx->leased))
		return false;
	stmk_view_end(&tx->view);
	tx->live = false;
	tx->wrote = false;
	tx->quick = (struct stmk_quick){};
	return true;
}

static inline bool stmk_is_quick(uint64_t ref, uint64_t count)
{
	return STMK_REF_INDEX(ref) - STMK_NAME_BUCKETS < count;
}

/* Not for a snapshot. */
static __always_inline bool stmk_tx_read_quickly(struct stmk_tx *tx, uint64_t ref,
						 struct stmk_object *object)
{
	return likely(stmk_is_quick(ref, tx->quick.logged)) &&
	       stmk_view_read_quickly(&tx->view, ref, object);
}

#endif
