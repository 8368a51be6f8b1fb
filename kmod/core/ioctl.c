// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The ioctls on a region and on a slot: copy in, validate, act, copy out. */
#include "engine.h"

static_assert(sizeof(struct stmk_open_args) == 64);
static_assert(sizeof(struct stmk_read_args) == 48);
static_assert(sizeof(struct stmk_write) == 24);
static_assert(sizeof(struct stmk_commit_args) == 56);
static_assert(sizeof(struct stmk_graph_record) == 48);

union args {
	struct stmk_begin_args begin;
	struct stmk_read_args read;
	struct stmk_reserve_args reserve;
	struct stmk_abort_args abort;
	struct stmk_wait_args wait;
	struct stmk_priority_args priority;
	struct stmk_publish_args publish;
	struct stmk_settle_args settle;
	struct stmk_sleep_args sleep;
	struct stmk_sync_args sync;
	struct stmk_stat_args stat;
	struct stmk_list_args list;
	struct stmk_scan_args scan;
};

static int copy_in(unsigned int cmd, union args *args, const void __user *arg)
{
	if (_IOC_SIZE(cmd) > sizeof(*args))
		return -ENOTTY;
	return copy_from_user(args, arg, _IOC_SIZE(cmd)) ? -EFAULT : 0;
}

static int copy_out(unsigned int cmd, const union args *args, void __user *arg)
{
	return _IOC_DIR(cmd) & _IOC_READ && copy_to_user(arg, args, _IOC_SIZE(cmd)) ? -EFAULT : 0;
}

static int do_stat(struct stmk_region *region, const struct stmk_stat_args *args)
{
	void __user *to = u64_to_user_ptr(args->counts);
	struct stmk_counts counts;
	size_t known = min_t(size_t, args->size, sizeof(counts));

	if (args->reserved || args->size > 4096)
		return -EINVAL;
	stmk_inspect_counts(region, &counts);
	if (copy_to_user(to, &counts, known) || clear_user(to + known, args->size - known))
		return -EFAULT;
	return 0;
}

long stmk_region_ioctl(struct stmk_region *region, bool writable, unsigned int cmd,
		       void __user *arg)
{
	union args args;
	int err = copy_in(cmd, &args, arg);

	switch (cmd) {
	case STMK_IOC_COLLECT:
		if (!writable)
			return -EROFS;
		stmk_collect_all(region, 0);
		return 0;
	case STMK_IOC_STAT:
		return err ?: do_stat(region, &args.stat);
	case STMK_IOC_GRAPH:
		err = err ?: args.list.reserved ? -EINVAL : 0;
		err = err ?: stmk_inspect_graph(region, &args.list, writable);
		return err ?: copy_out(cmd, &args, arg);
	case STMK_IOC_WHO:
	case STMK_IOC_CONFLICTS:
		err = err ?: stmk_admin_list(region, cmd, &args.list);
		return err ?: copy_out(cmd, &args, arg);
	case STMK_IOC_REFS:
	case STMK_IOC_GENERATIONS:
	case STMK_IOC_RAISE:
		if (cmd == STMK_IOC_RAISE && !writable)
			return -EROFS;
		err = err ?: stmk_admin_scan(region, cmd, &args.scan);
		return err ?: copy_out(cmd, &args, arg);
	default:
		return -ENOTTY;
	}
}

/* Once it has taken effect it returns 0, whatever happens to its outputs. */
static int do_commit(struct stmk_slot *slot, struct stmk_commit_args __user *arg)
{
	struct stmk_commit_args args;
	int err;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	err = stmk_commit_writes(slot, &args);
	if (err)
		return err;
	if (put_user(args.stamp, &arg->stamp) || !args.refs.count)
		return 0;
	stmk_slot_reserve(slot, &args.refs, false);
	put_user(args.refs.count, &arg->refs.count);
	return 0;
}

/* The calls that only need the lock held around them. */
static int do_locked(struct stmk_slot *slot, unsigned int cmd, union args *args)
{
	struct stmk_live live;

	switch (cmd) {
	case STMK_IOC_BEGIN:
		return stmk_begin_locked(slot, args->begin.mode, &args->begin.stamp);
	case STMK_IOC_ABORT:
		if (args->abort.reserved)
			return -EINVAL;
		if (stmk_log_live(slot, &live))
			stmk_wait_stop(slot, false);
		stmk_conflict_if_doomed(slot);
		stmk_slot_end(slot);
		return 0;
	case STMK_IOC_SETTLE:
		if (args->settle.reserved || stmk_log_live(slot, &live))
			return -EINVAL;
		return stmk_forward_settle(slot, stmk_host_deadline(args->settle.deadline));
	default:
		if (args->sync.flags & ~(STMK_SYNC_ROOM | STMK_SYNC_DRAIN))
			return -EINVAL;
		if (args->sync.flags && !slot->writable)
			return -EROFS;
		if (args->sync.flags & STMK_SYNC_DRAIN)
			stmk_look(slot->region);
		else if (args->sync.flags & STMK_SYNC_ROOM)
			stmk_log_make_room(slot);
		return 0;
	}
}

static int do_slot(struct stmk_slot *slot, unsigned int cmd, union args *args)
{
	int err;

	switch (cmd) {
	case STMK_IOC_BEGIN:
	case STMK_IOC_ABORT:
	case STMK_IOC_SETTLE:
	case STMK_IOC_SYNC:
		mutex_lock(&slot->region->lock);
		err = do_locked(slot, cmd, args);
		mutex_unlock(&slot->region->lock);
		return err;
	case STMK_IOC_READ:
		if (args->read.flags & ~(STMK_READ_PEEK | STMK_READ_UPDATE))
			return -EINVAL;
		return stmk_read_object(slot, &args->read);
	case STMK_IOC_RESERVE:
		if (args->reserve.reserved)
			return -EINVAL;
		return stmk_slot_reserve(slot, &args->reserve.refs, true);
	case STMK_IOC_CLAIM:
		if (args->reserve.reserved)
			return -EINVAL;
		return stmk_slot_claim(slot, &args->reserve.refs);
	case STMK_IOC_WAIT:
		if (args->wait.reserved || args->wait.flags & ~STMK_WAIT_EVENTFD)
			return -EINVAL;
		return stmk_wait_change(slot, &args->wait);
	case STMK_IOC_PUBLISH:
		return slot->writable ? stmk_forward_publish(slot, &args->publish) : -EROFS;
	case STMK_IOC_PRIORITY:
		if (args->priority.reserved || args->priority.lease_ns > STMK_LEASE_MAX_NS)
			return -EINVAL;
		return slot->writable ? stmk_lease_acquire(slot, &args->priority) : -EROFS;
	default:
		return -ENOTTY;
	}
}

STMK_HOT long stmk_slot_ioctl(struct stmk_slot *slot, unsigned int cmd, void __user *arg)
{
	union args args;
	int err;

	/* This one is for ending another call's sleep, so it must work on a busy slot. */
	if (unlikely(cmd == STMK_IOC_SET_SLEEP))
		return copy_in(cmd, &args, arg) ?: stmk_wait_set_sleep(slot, args.sleep.how);
	if (test_and_set_bit_lock(0, &slot->busy))
		return -EBUSY;
	if (likely(cmd == STMK_IOC_COMMIT)) {
		err = do_commit(slot, arg);
	} else {
		err = copy_in(cmd, &args, arg);
		err = err ?: do_slot(slot, cmd, &args);
		err = err ?: copy_out(cmd, &args, arg);
	}
	clear_bit_unlock(0, &slot->busy);
	return err;
}
