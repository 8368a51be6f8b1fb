/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* A slot's log of reads. The owner writes it, so the kernel trusts none of it. */
#ifndef STMK_ENGINE_TRANSACTION_LOG_H
#define STMK_ENGINE_TRANSACTION_LOG_H

#include "engine/state.h"

/**
 * struct stmk_live - a slot's live transaction, as its log shows it
 * @node:  what the last look knew of it; NULL if it began after that
 * @began: its start stamp
 * @mode:  STMK_TX_*
 * @from:  the position of its first read that is not drained
 * @end:   the position after its last read
 */
struct stmk_live {
	struct stmk_node *node;
	u64 began;
	u32 mode;
	u32 from;
	u32 end;
};

bool stmk_log_head(const struct stmk_slot *slot, u32 *end);
bool stmk_log_last_begin(const struct stmk_slot *slot, u32 *pos, struct stmk_log_entry *begin);
u64 stmk_log_began(const struct stmk_engine *engine, u64 stamp);
int stmk_log_live(const struct stmk_slot *slot, struct stmk_live *live);
bool stmk_log_is_stale(const struct stmk_slot *slot, const struct stmk_live *live);
void stmk_log_append(struct stmk_slot *slot, u32 end, u64 ref, u64 stamp);
void stmk_log_drained(struct stmk_slot *slot, u32 pos);
void stmk_log_end(struct stmk_slot *slot);
void stmk_log_void(struct stmk_slot *slot);

/* The owner may be changing the entry, so each word is loaded once, and the caller checks it. */
static inline struct stmk_log_entry stmk_log_get(const struct stmk_slot *slot, u32 pos)
{
	const struct stmk_log_entry *entry = &slot->page->log[STMK_LOG_INDEX(pos)];

	return (struct stmk_log_entry){ READ_ONCE(entry->ref), READ_ONCE(entry->stamp) };
}

static inline bool stmk_log_is_read(const struct stmk_log_entry *entry)
{
	return entry->ref && !(entry->ref & STMK_LOG_BEGIN);
}

/* Whether the version that an undrained entry names has been overwritten. */
static inline bool stmk_read_is_stale(const struct stmk_engine *engine,
				      const struct stmk_log_entry *read)
{
	u32 cell = stmk_latest(&engine->table, read->ref);

	/*
	 * An object leaves the table only after a look, which drains all earlier reads.
	 * So if it is not there, this read already found it freed.
	 */
	return cell && stmk_version(&engine->store, cell)->stamp != read->stamp;
}

#endif
