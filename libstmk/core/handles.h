/* SPDX-License-Identifier: MIT */
/* The list of this process's handles, and who is using each. */
#ifndef STMK_CORE_HANDLES_H
#define STMK_CORE_HANDLES_H

#include <stdbool.h>
#include <urcu/list.h>

struct stmk_tx;

/**
 * struct stmk_life - who is using a handle, and when it may be freed
 * @of_thread: the library opened it for stmk_run()
 * @spare:     no thread keeps it, so any stmk_run() may take it while it has no @holds
 * @emptied:   all that it points to has been freed
 * @closed:    it is to be freed when the last of @holds ends
 * @holds:     the calls that will use it again after a body or a hook returns
 * @thread:    the thread that started its last outermost body; only for comparing
 * @link:      its place in stmk_handles
 */
struct stmk_life {
	bool of_thread;
	bool spare;
	bool emptied;
	bool closed;
	unsigned int holds;
	const struct stmk_thread *thread;
	struct cds_list_head link;
};

/* The list, and the next three calls, need the registry's lock. */
extern struct cds_list_head stmk_handles;

void stmk_handles_add(struct stmk_tx *tx);
void stmk_handles_remove(struct stmk_tx *tx);
void stmk_handles_forked(void);

/*
 * Calls @visit on each handle of the process until it returns true, and gives that handle.
 * This takes no lock, so signal handlers may use it. @visit must not block.
 */
struct stmk_tx *stmk_handles_walk(bool (*visit)(struct stmk_tx *tx, void *arg), void *arg);

#endif
