/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Checking a commit, and making it take effect. */
#ifndef STMK_ENGINE_TRANSACTION_COMMIT_H
#define STMK_ENGINE_TRANSACTION_COMMIT_H

#include "stage.h"

/* The transaction has been overtaken, but its mode lets it try to commit in the past. */
#define STMK_NEEDS_REORDERING	1

int stmk_commit_try(struct stmk_commit *commit);
void stmk_commit_link(struct stmk_commit *commit);
void stmk_commit_advance_clock(struct stmk_commit *commit);

/* The last holder of the lock has the cache lines that a commit writes. Ask for all at once. */
static inline void stmk_commit_prefetch(struct stmk_engine *engine)
{
	const struct stmk_journal *journal = &engine->journal;

	prefetchw(&engine->heap.bytes);
	prefetchw(&engine->counts.commits);
	prefetchw(&engine->counts.old_versions);
	prefetchw(&engine->old.fresh);
	prefetchw(&engine->header->clock);
	prefetchw(journal->commits.at + journal->commits.len);
	prefetchw(journal->writes.at + journal->writes.len);
	prefetchw(engine->old.objects.top);
}

#endif
