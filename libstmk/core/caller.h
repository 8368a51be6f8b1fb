/* SPDX-License-Identifier: MIT */
/* Which running body, if any, has called the library. */
#ifndef STMK_CALLER_H
#define STMK_CALLER_H

#include "core/tx.h"
#include "util/thread.h"

/*
 * Every function that uses stmk_mark_frame() needs this. While it unwinds the stack, caller.c
 * recognizes such functions by their section.
 */
#define STMK_CALLS_BODY	__attribute__((__noinline__, __section__("stmk_calls_body")))

/* The linker defines these. */
extern const char __start_stmk_calls_body[] __attribute__((visibility("hidden")));
extern const char __stop_stmk_calls_body[] __attribute__((visibility("hidden")));

/* An address in the current function's frame, or just past it. */
#define STMK_THIS_FRAME	((uintptr_t)__builtin_dwarf_cfa())

/* Says that the current function is about to call @fn, as the innermost body of @tx. */
#define stmk_mark_frame(tx, fn) do {						\
	struct stmk_tx *marked_ = (tx);						\
										\
	WRITE_ONCE(marked_->nest.mark.frame, STMK_THIS_FRAME);			\
	WRITE_ONCE(marked_->nest.mark.body, fn);					\
} while (0)

/* Call this before a body starts on any handle but stmk_thread.handle. */
static inline void stmk_caller_enrol(struct stmk_tx *tx)
{
	WRITE_ONCE(tx->life.thread, &stmk_thread);
	stmk_thread_note_others();
}

/* Gives the calling body's transaction, or NULL. Fails with -EDEADLK if it cannot tell. */
int stmk_caller_find(struct stmk_tx **tx);
/* The same in a signal handler, for the code that was interrupted. NULL if it cannot tell. */
struct stmk_tx *stmk_caller_interrupted(void);

#endif
