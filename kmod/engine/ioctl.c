// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The ioctls on a region and on a slot: copy in, check, call, copy out. */
#include "calls/calls.h"
#include "collect/collect.h"
#include "engine.h"
#include "forward/forward.h"
#include "inspect/report.h"
#include "inspect/scan.h"
#include "transaction/refs.h"
#include "wait/event.h"

static_assert(sizeof(struct stmk_open_args) == 64);
static_assert(sizeof(struct stmk_read_args) == 48);
static_assert(sizeof(struct stmk_write) == 24);
static_assert(sizeof(struct stmk_commit_args) == 56);
static_assert(sizeof(struct stmk_turn) == 64);
static_assert(sizeof(struct stmk_wait_turns_args) == 40);
static_assert(sizeof(struct stmk_graph_record) == 48);
static_assert(sizeof(struct stmk_region_record) == 304);
static_assert(sizeof(struct stmk_who_record) == 56);
static_assert(sizeof(struct stmk_holder_record) == 56);
static_assert(sizeof(struct stmk_conflict_record) == 520);
static_assert(sizeof(struct stmk_scan_args) == 24);

/* One ioctl, with the kernel's copy of its argument. @slot is NULL for one on the region. */
struct request {
	struct stmk_engine *engine;
	struct stmk_slot *slot;
	bool writable;
	union {
		struct stmk_begin_args begin;
		struct stmk_read_args read;
		struct stmk_reserve_args reserve;
		struct stmk_abort_args abort;
		struct stmk_wait_turns_args wait;
		struct stmk_priority_args priority;
		struct stmk_publish_args publish;
		struct stmk_settle_args settle;
		struct stmk_sleep_args sleep;
		struct stmk_sync_args sync;
		struct stmk_resize_args resize;
		struct stmk_stat_args stat;
		struct stmk_list_args list;
		struct stmk_scan_args scan;
	} args;
};

static int do_collect(struct request *req)
{
	stmk_collect_all(req->engine, 0);
	return 0;
}

static int do_resize(struct request *req)
{
	const struct stmk_resize_args *args = &req->args.resize;

	if (args->reserved || args->max_bytes < STMK_REGION_MIN)
		return -EINVAL;
	if (args->max_bytes > STMK_REGION_MAX)
		return -EFBIG;
	return stmk_call_resize(req->engine, args->max_bytes);
}

static int do_stat(struct request *req)
{
	const struct stmk_stat_args *args = &req->args.stat;
	void __user *to = u64_to_user_ptr(args->counts);
	struct stmk_counts counts;
	size_t known = min_t(size_t, args->size, sizeof(counts));

	if (args->reserved || args->size > 4096)
		return -EINVAL;
	stmk_report_counts(req->engine, &counts);
	if (known > offsetof(struct stmk_counts, bytes_data))
		stmk_report_held(req->engine, &counts);
	if (copy_to_user(to, &counts, known) || clear_user(to + known, args->size - known))
		return -EFAULT;
	return 0;
}

/* A member that may only read must not disturb the others with a look. */
static int do_graph(struct request *req)
{
	struct stmk_list_args *args = &req->args.list;

	return args->reserved ? -EINVAL : stmk_report_graph(req->engine, args, req->writable);
}

static int do_who(struct request *req)
{
	struct stmk_list_args *args = &req->args.list;

	return args->reserved ? -EINVAL : stmk_report_who(req->engine, args);
}

static int do_holders(struct request *req)
{
	struct stmk_list_args *args = &req->args.list;

	return args->reserved ? -EINVAL : stmk_report_holders(req->engine, args);
}

static int do_conflicts(struct request *req)
{
	struct stmk_list_args *args = &req->args.list;

	return args->reserved ? -EINVAL : stmk_report_conflicts(req->engine, args);
}

static int check_scan(const struct stmk_scan_args *args)
{
	return args->reserved || !args->count ? -EINVAL : 0;
}

static int do_refs(struct request *req)
{
	return check_scan(&req->args.scan) ?: stmk_scan_refs(req->engine, &req->args.scan);
}

static int do_generations(struct request *req)
{
	return check_scan(&req->args.scan) ?: stmk_scan_generations(req->engine, &req->args.scan);
}

static int do_raise(struct request *req)
{
	return check_scan(&req->args.scan) ?: stmk_scan_raise(req->engine, &req->args.scan);
}

static int do_begin(struct request *req)
{
	struct stmk_begin_args *args = &req->args.begin;
	u32 mode = args->mode & ~STMK_TERMS;

	if (mode < STMK_TX_RESTART || mode > STMK_TX_HEIR)
		return -EINVAL;
	return stmk_call_begin(req->slot, args->mode, &args->stamp);
}

static int do_read(struct request *req)
{
	if (req->args.read.flags & ~(STMK_READ_PEEK | STMK_READ_UPDATE))
		return -EINVAL;
	return stmk_call_read(req->slot, &req->args.read);
}

static int check_reserve(const struct stmk_reserve_args *args)
{
	return args->reserved || !args->refs.count ? -EINVAL : 0;
}

static int do_reserve(struct request *req)
{
	struct stmk_reserve_args *args = &req->args.reserve;

	return check_reserve(args) ?: stmk_call_reserve(req->slot, &args->refs);
}

static int do_claim(struct request *req)
{
	struct stmk_reserve_args *args = &req->args.reserve;

	return check_reserve(args) ?: stmk_refs_claim(req->slot, &args->refs);
}

static int do_abort(struct request *req)
{
	if (req->args.abort.reserved)
		return -EINVAL;
	stmk_call_abort(req->slot);
	return 0;
}

static int do_wait_turns(struct request *req)
{
	const struct stmk_wait_turns_args *args = &req->args.wait;

	if (args->wait.reserved || args->wait.flags & ~STMK_WAIT_EVENTFD || args->reserved ||
	    args->nr_turns > STMK_TURNS_MAX)
		return -EINVAL;
	return stmk_call_wait(req->slot, args);
}

static int do_wait(struct request *req)
{
	req->args.wait = (struct stmk_wait_turns_args){ .wait = req->args.wait.wait };
	return do_wait_turns(req);
}

static int do_priority(struct request *req)
{
	if (req->args.priority.reserved || req->args.priority.lease_ns > STMK_LEASE_MAX_NS)
		return -EINVAL;
	return stmk_call_priority(req->slot, &req->args.priority);
}

static int do_publish(struct request *req)
{
	return stmk_forward_publish(req->slot, &req->args.publish);
}

static int do_settle(struct request *req)
{
	if (req->args.settle.reserved)
		return -EINVAL;
	return stmk_call_settle(req->slot, req->args.settle.deadline);
}

static int do_set_sleep(struct request *req)
{
	if (req->args.sleep.how > STMK_SLEEP_CANCELLED)
		return -EINVAL;
	stmk_event_set_sleep(req->slot, req->args.sleep.how);
	return 0;
}

static int do_sync(struct request *req)
{
	u32 flags = req->args.sync.flags;

	if (flags & ~(STMK_SYNC_ROOM | STMK_SYNC_DRAIN))
		return -EINVAL;
	if (flags && !req->writable)
		return -EROFS;
	stmk_call_sync(req->slot, flags);
	return 0;
}

struct handler {
	unsigned int cmd;
	bool writes;	/* a member that may only read gets -EROFS */
	int (*call)(struct request *req);
};

#define HANDLER(cmd, writes, call) \
	[_IOC_NR(cmd)] = { cmd, writes, call }
#define READS(cmd, call)	HANDLER(cmd, false, call)
#define WRITES(cmd, call)	HANDLER(cmd, true, call)

/* All but STMK_IOC_COMMIT, which is worth a direct call and copies only what it must. */
static const struct handler handlers[] = {
	WRITES(STMK_IOC_COLLECT,	do_collect),
	READS(STMK_IOC_STAT,		do_stat),
	READS(STMK_IOC_GRAPH,		do_graph),
	READS(STMK_IOC_WHO,		do_who),
	READS(STMK_IOC_HOLDERS,		do_holders),
	READS(STMK_IOC_CONFLICTS,	do_conflicts),
	READS(STMK_IOC_REFS,		do_refs),
	READS(STMK_IOC_GENERATIONS,	do_generations),
	WRITES(STMK_IOC_RAISE,		do_raise),
	WRITES(STMK_IOC_RESIZE,		do_resize),
	READS(STMK_IOC_BEGIN,		do_begin),
	READS(STMK_IOC_READ,		do_read),
	WRITES(STMK_IOC_RESERVE,	do_reserve),
	READS(STMK_IOC_ABORT,		do_abort),
	READS(STMK_IOC_WAIT,		do_wait),
	WRITES(STMK_IOC_PRIORITY,	do_priority),
	WRITES(STMK_IOC_PUBLISH,	do_publish),
	READS(STMK_IOC_SETTLE,		do_settle),
	READS(STMK_IOC_SET_SLEEP,	do_set_sleep),
	READS(STMK_IOC_WAIT_TURNS,	do_wait_turns),
	WRITES(STMK_IOC_CLAIM,		do_claim),
	READS(STMK_IOC_SYNC,		do_sync),
};

static noinline int dispatch(struct stmk_engine *engine, struct stmk_slot *slot, bool writable,
			     unsigned int cmd, void __user *arg)
{
	struct request req = { .engine = engine, .slot = slot, .writable = writable };
	const struct handler *handler;
	int err;

	if (_IOC_NR(cmd) >= ARRAY_SIZE(handlers) || stmk_is_slot_ioctl(cmd) != !!slot)
		return -ENOTTY;
	handler = &handlers[array_index_nospec(_IOC_NR(cmd), ARRAY_SIZE(handlers))];
	if (!handler->call || handler->cmd != cmd || _IOC_SIZE(cmd) > sizeof(req.args))
		return -ENOTTY;
	if (copy_from_user(&req.args, arg, _IOC_SIZE(cmd)))
		return -EFAULT;
	err = handler->writes && !writable ? -EROFS : handler->call(&req);
	if (!err && _IOC_DIR(cmd) & _IOC_READ && copy_to_user(arg, &req.args, _IOC_SIZE(cmd)))
		return -EFAULT;
	return err;
}

long stmk_engine_ioctl(struct stmk_engine *engine, bool writable, unsigned int cmd,
		       void __user *arg)
{
	return dispatch(engine, NULL, writable, cmd, arg);
}

/* Once the commit has taken effect this returns 0, whatever happens to its outputs. */
static int do_commit(struct stmk_slot *slot, struct stmk_commit_args __user *arg)
{
	struct stmk_commit_args args;
	int err;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	err = stmk_call_commit(slot, &args);
	if (err)
		return err;
	if (put_user(args.stamp, &arg->stamp) || !args.refs.count)
		return 0;
	if (!slot->writable || stmk_refs_reserve(slot, &args.refs))
		args.refs.count = 0;
	put_user(args.refs.count, &arg->refs.count);
	return 0;
}

STMK_HOT long stmk_slot_ioctl(struct stmk_slot *slot, unsigned int cmd, void __user *arg)
{
	int err;

	/* This one is for ending another call's sleep, so it must work on a busy slot. */
	if (unlikely(cmd == STMK_IOC_SET_SLEEP))
		return dispatch(slot->engine, slot, slot->writable, cmd, arg);
	if (test_and_set_bit_lock(0, &slot->busy))
		return -EBUSY;
	if (likely(cmd == STMK_IOC_COMMIT))
		err = do_commit(slot, arg);
	else
		err = dispatch(slot->engine, slot, slot->writable, cmd, arg);
	clear_bit_unlock(0, &slot->busy);
	return err;
}
