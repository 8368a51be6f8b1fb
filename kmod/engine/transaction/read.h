/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Beginning and reading in the kernel: for the plain ioctls, and for the reads that
 * the library cannot decide alone.
 */
#ifndef STMK_ENGINE_TRANSACTION_READ_H
#define STMK_ENGINE_TRANSACTION_READ_H

#include "log.h"

int stmk_read_begin(struct stmk_slot *slot, u32 mode, u64 *stamp);
u32 stmk_read_snapshot(const struct stmk_engine *engine, u64 ref, u64 stamp);
bool stmk_read_is_behind(const struct stmk_slot *slot, const struct stmk_live *live);
int stmk_read_check_horizon(struct stmk_slot *slot, u64 ref, u32 cell);
int stmk_read_copy_out(struct stmk_slot *slot, const struct stmk_read_args *args, u32 cell,
		       bool held);

#endif
