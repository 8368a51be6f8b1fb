// SPDX-License-Identifier: MIT
/*
 * stmk_run() joins a transaction only if that transaction's body has called it. It is not
 * enough that the body was started on this thread and has not returned: it may be suspended
 * while another fiber runs, or it may have been resumed on another thread.
 *
 * So the handle of each running body holds the address of the frame that called the body. Most
 * calls have no such frame above them, and need nothing more. Otherwise addresses cannot decide,
 * since one fiber's stack may lie just below another's, and one frame may be larger than both.
 * The stack is then unwound, up to such a frame or to its own end.
 */
#include <ucontext.h>
#include <unwind.h>

#include "core/caller.h"

/* We assume that no fiber's stack is below the first size, and no stack is above the second. */
#define STACK_MIN_BYTES	(8 << 10)
#define STACK_MAX_BYTES	(1 << 30)
#define MAKECONTEXT_BYTES	256

/**
 * struct search - for the running body whose frame is the nearest above an address
 * @sp:         the address
 * @tx:         that body's handle. Unless it is the caller's, it may be freed at any time.
 * @distance:   from @sp to the frame
 * @body:       the body
 * @mine:       this thread started it
 * @same_stack: @sp and the frame are both on the thread's stack, or on a rollback's
 * @others:     this thread has started a call that is still using a handle other than its own
 */
struct search {
	uintptr_t sp;
	struct stmk_tx *tx;
	uintptr_t distance;
	stmk_body *body;
	bool mine;
	bool same_stack;
	bool others;
};

/**
 * struct trace - an unwinding
 * @ip:         where the last frame that was reached will go on
 * @sp:         the low end of that frame
 * @tx:         the transaction that was found
 * @in_handler: it is for the code that a signal has interrupted
 * @at_signal:  it has come to the start of a signal handler, which no body calls
 */
struct trace {
	uintptr_t ip;
	uintptr_t sp;
	struct stmk_tx *tx;
	bool in_handler;
	bool at_signal;
};

/* Other threads' handles change meanwhile, but their frames are never in the caller's stack. */
static bool consider(struct stmk_tx *tx, void *arg)
{
	struct search *search = arg;
	bool mine = READ_ONCE(tx->life.thread) == &stmk_thread, running = READ_ONCE(tx->nest.depth);
	uintptr_t frame = READ_ONCE(tx->nest.mark.frame), distance = frame - search->sp;
	uintptr_t to_top = (uintptr_t)READ_ONCE(tx->locals.floor) - search->sp;
	const struct stmk_mode_ops *ops = READ_ONCE(tx->ops);
	bool on_its_stack = ops && ops->has_own_stack && to_top < STMK_STACK_BYTES;

	/* In a child of fork(), a body that was running at the fork belongs to the parent. */
	if (!READ_ONCE(tx->region))
		return false;
	search->others |= mine && tx != stmk_thread.handle && (running || stmk_tx_is_held(tx));
	if (!running || (frame < search->sp && !on_its_stack))
		return false;
	if (on_its_stack)
		distance = caa_min(distance, to_top);
	if (search->tx && distance >= search->distance)
		return false;
	search->tx = tx;
	search->distance = distance;
	search->body = READ_ONCE(tx->nest.mark.body);
	search->mine = mine;
	search->same_stack = on_its_stack ||
			     (stmk_thread_stack_has(frame) && stmk_thread_stack_has(search->sp));
	return false;
}

static struct search nearest_body(uintptr_t sp)
{
	struct search search = { .sp = sp };

	if (stmk_thread.others || !stmk_thread_stack_has(sp))
		stmk_handles_walk(consider, &search);
	else if (stmk_thread.handle)
		consider(stmk_thread.handle, &search);
	return search;
}

static bool calls_body(uintptr_t ip)
{
	return ip > (uintptr_t)__start_stmk_calls_body && ip <= (uintptr_t)__stop_stmk_calls_body;
}

/* A frame's extent is known only at the next one, so each step looks at the frame before. */
static _Unwind_Reason_Code step(struct _Unwind_Context *context, void *arg)
{
	struct trace *trace = arg;
	int interrupted;
	uintptr_t ip = _Unwind_GetIPInfo(context, &interrupted), sp = _Unwind_GetCFA(context);
	struct search search;

	if (calls_body(trace->ip)) {
		search = nearest_body(trace->sp);
		if (search.tx && search.distance <= sp - trace->sp)
			trace->tx = search.tx;
	}
	trace->at_signal = interrupted && !trace->in_handler;
	if (trace->tx || trace->at_signal || (ip == trace->ip && sp == trace->sp))
		return _URC_END_OF_STACK;
	trace->ip = ip;
	trace->sp = sp;
	return _URC_NO_REASON;
}

/* The start of the function that holds @address, or 0 if the unwind tables do not have it. */
static uintptr_t function_at(uintptr_t address)
{
	/* This expects a return address, and so looks at the byte before. */
	return (uintptr_t)_Unwind_FindEnclosingFunction((void *)(address + 1));
}

/*
 * Whether the unwinding stopped at the end of the stack, and not for lack of unwind tables. A
 * return address at the very start of a function was put there by makecontext() or the like, and so
 * marks the end. On i386, makecontext() uses an address inside itself instead.
 */
static bool is_complete(const struct trace *trace)
{
	return trace->at_signal || !trace->ip || function_at(trace->ip - 1) ||
	       function_at(trace->ip) == trace->ip ||
	       trace->ip - (uintptr_t)makecontext < MAKECONTEXT_BYTES;
}

/*
 * The unwinding has stopped at @sp, in code that has no unwind tables. That code may be a fiber's
 * first frame, or a body may have called it. Decide by the distance to the nearest body's frame.
 */
static int judge_by_address(uintptr_t sp, struct stmk_tx **tx)
{
	struct search search = nearest_body(sp);
	bool tables;

	if (!search.tx)
		return 0;
	if (search.distance < STACK_MIN_BYTES) {
		*tx = search.tx;
		return 0;
	}
	if (!search.mine || search.distance > STACK_MAX_BYTES)
		return 0;
	/*
	 * If the body has unwind tables, then the functions that it calls probably have them too.
	 * So the code without them is probably the start of another stack.
	 */
	tables = function_at((uintptr_t)search.body);
	if (tables && !search.same_stack)
		return 0;
	if (!tables && search.same_stack) {
		*tx = search.tx;
		return 0;
	}
	/* A wrong guess would lose a write, or commit half of a transaction. */
	return -EDEADLK;
}

static int unwind(bool in_handler, struct stmk_tx **tx)
{
	struct trace trace = { .in_handler = in_handler };

	_Unwind_Backtrace(step, &trace);
	*tx = trace.tx;
	return trace.tx || is_complete(&trace) ? 0 : judge_by_address(trace.sp, tx);
}

int stmk_caller_find(struct stmk_tx **tx)
{
	struct search search;

	stmk_thread_estimate_stack();
	search = nearest_body(STMK_THIS_FRAME);
	stmk_thread.others = search.others;
	if (search.others)
		stmk_thread.serial = 0;
	*tx = NULL;
	return search.tx ? unwind(false, tx) : 0;
}

struct stmk_tx *stmk_caller_interrupted(void)
{
	struct stmk_tx *tx = stmk_thread.handle;

	/* A body that has gone astray may have left a stack that cannot be unwound. */
	if (!stmk_thread.others && tx && tx->nest.depth &&
	    stmk_thread_stack_has(tx->nest.mark.frame))
		return tx;
	unwind(true, &tx);
	return tx;
}
