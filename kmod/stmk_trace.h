/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The tracepoints. Documentation/operations.rst describes their fields. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM stmk

#if !defined(STMK_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define STMK_TRACE_H

#include <linux/stmk_admin.h>
#include <linux/tracepoint.h>

struct stmk_commit;
struct stmk_engine;
struct stmk_slot;

#define show_stmk_mode(mode) __print_symbolic(mode,		\
	{ STMK_TX_RESTART,		"restart" },		\
	{ STMK_TX_REORDER,		"reorder" },		\
	{ STMK_TX_ROLLBACK,		"rollback" },		\
	{ STMK_TX_FORWARD,		"forward" })

#define show_stmk_cause(cause) __print_symbolic(cause,		\
	{ STMK_CAUSE_READ,		"read" },		\
	{ STMK_CAUSE_OVERTAKEN,		"overtaken" },		\
	{ STMK_CAUSE_LOST_UPDATE,	"lost-update" },	\
	{ STMK_CAUSE_CYCLE,		"cycle" },		\
	{ STMK_CAUSE_BUDGET,		"budget" },		\
	{ STMK_CAUSE_GONE,		"gone" },		\
	{ STMK_CAUSE_DOOMED,		"doomed" })

TRACE_EVENT(stmk_commit,
	    TP_PROTO(const struct stmk_commit *commit),
	    TP_ARGS(commit),
	    TP_STRUCT__entry(__field(u64, region)
			     __field(u64, began)
			     __field(u64, stamp)
			     __field(u32, slot)
			     __field(u32, mode)
			     __field(u32, writes)),
	    TP_fast_assign(__entry->region = commit->slot->engine->store.env->id;
			   __entry->began = commit->live.began;
			   __entry->stamp = commit->stamp;
			   __entry->slot = commit->slot->id;
			   __entry->mode = commit->live.mode;
			   __entry->writes = commit->len;),
	    TP_printk("region=%016llx slot=%u mode=%s began=%llu stamp=%llu writes=%u",
		      __entry->region, __entry->slot, show_stmk_mode(__entry->mode), __entry->began,
		      __entry->stamp, __entry->writes));

/* The task that finds an abort in a slot's page need not be the one that it befell. */
TRACE_EVENT(stmk_abort,
	    TP_PROTO(const struct stmk_slot *slot, u32 cause, u64 ref),
	    TP_ARGS(slot, cause, ref),
	    TP_STRUCT__entry(__field(u64, region)
			     __field(u64, ref)
			     __field(u32, slot)
			     __field(pid_t, tgid)
			     __field(u32, cause)),
	    TP_fast_assign(__entry->region = slot->engine->store.env->id;
			   __entry->ref = ref;
			   __entry->slot = slot->id;
			   __entry->tgid = pid_nr(READ_ONCE(slot->owner.process));
			   __entry->cause = cause;),
	    TP_printk("region=%016llx slot=%u tgid=%d cause=%s ref=0x%llx", __entry->region,
		      __entry->slot, __entry->tgid, show_stmk_cause(__entry->cause), __entry->ref));

/* @ref is the object read, or 0 for a commit. */
TRACE_EVENT(stmk_reorder,
	    TP_PROTO(const struct stmk_slot *slot, u64 ref, u64 stamp, u64 before),
	    TP_ARGS(slot, ref, stamp, before),
	    TP_STRUCT__entry(__field(u64, region)
			     __field(u64, ref)
			     __field(u64, stamp)
			     __field(u64, before)
			     __field(u32, slot)),
	    TP_fast_assign(__entry->region = slot->engine->store.env->id;
			   __entry->ref = ref;
			   __entry->stamp = stamp;
			   __entry->before = before;
			   __entry->slot = slot->id;),
	    TP_printk("region=%016llx slot=%u by=%s ref=0x%llx stamp=%llu before=%llu",
		      __entry->region, __entry->slot, __entry->ref ? "read" : "commit",
		      __entry->ref, __entry->stamp, __entry->before));

TRACE_EVENT(stmk_collect,
	    TP_PROTO(const struct stmk_engine *engine),
	    TP_ARGS(engine),
	    TP_STRUCT__entry(__field(u64, region)
			     __field(u64, stamp)
			     __field(u64, freed)
			     __field(u64, left)
			     __field(u64, left_bytes)),
	    TP_fast_assign(__entry->region = engine->store.env->id;
			   __entry->stamp = engine->collector.plan.clock;
			   __entry->freed = engine->collector.sweep.freed;
			   __entry->left = engine->counts.old_versions;
			   __entry->left_bytes = engine->old.bytes;),
	    TP_printk("region=%016llx stamp=%llu freed=%llu left=%llu left_bytes=%llu",
		      __entry->region, __entry->stamp, __entry->freed, __entry->left,
		      __entry->left_bytes));

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE stmk_trace
#include <trace/define_trace.h>
