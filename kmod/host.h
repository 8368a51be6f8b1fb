/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the engine uses of the kernel. libstmk/backends/local/host.h stands in for it. */
#ifndef STMK_HOST_H
#define STMK_HOST_H

#include <linux/bitmap.h>
#include <linux/bsearch.h>
#include <linux/err.h>
#include <linux/eventfd.h>
#include <linux/hash.h>
#include <linux/hashtable.h>
#include <linux/kernel.h>
#include <linux/list.h>
#include <linux/mm.h>
#include <linux/nospec.h>
#include <linux/overflow.h>
#include <linux/prefetch.h>
#include <linux/random.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/sort.h>
#include <linux/time_namespace.h>
#include <linux/timekeeping.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>
#include <linux/wait.h>

#include "compat.h"
#include "mutex.h"
#include "stmk_trace.h"

/* Puts what every commit runs on few pages. Under PTI without PCID, each is a TLB miss. */
#define STMK_HOT	__attribute__((__hot__))

/* Moves a deadline from the caller's time namespace to ktime_get_ns()'s. */
static inline u64 stmk_host_deadline(u64 deadline)
{
	struct timespec64 offset = {};
	s64 ahead;

	if (deadline >= KTIME_MAX)
		return deadline;
	timens_add_monotonic(&offset);
	ahead = timespec64_to_ns(&offset);
	return (s64)deadline < ahead ? 0 : deadline - ahead;
}

#endif
