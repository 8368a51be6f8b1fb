/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Telling a transaction that it has been overtaken. Once its reads are drained it no
 * longer checks them itself, so it relies on the marks that the kernel leaves in its slot.
 */
#ifndef STMK_ENGINE_TRANSACTION_MARKS_H
#define STMK_ENGINE_TRANSACTION_MARKS_H

#include "engine/state.h"

void stmk_marks_write(struct stmk_slot *slot);
int stmk_overtake(struct stmk_engine *engine, const struct stmk_journal_write *write, u64 stamp,
		  u32 writer);

#endif
