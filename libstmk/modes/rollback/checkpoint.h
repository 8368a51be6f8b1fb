/* SPDX-License-Identifier: MIT */
/* Copies of all that a rollback restores, within a budget. */
#ifndef STMK_CHECKPOINT_H
#define STMK_CHECKPOINT_H

#include "core/tx.h"
#include "modes/rollback/stack.h"

/* Past this, every other checkpoint goes, and they are taken half as often. */
#define STMK_CHECKPOINT_BYTES	(8 << 20)

/**
 * struct stmk_checkpoint - the state before one first read
 * @nr_reads: how many came before that
 * @nr_hooks: the hooks that were set, and still are
 * @offset:   of its copy of the rest
 * @size:     of that
 */
struct stmk_checkpoint {
	size_t nr_reads;
	size_t nr_hooks;
	size_t offset;
	size_t size;
};

/**
 * struct stmk_checkpoints - a body's
 * @stack:  where it runs
 * @all:    oldest first. The first is from before the body, and always stays.
 * @copies: their bytes
 * @stride: a power of two; they are taken at the reads that are multiples of it
 */
struct stmk_checkpoints {
	struct stmk_stack stack;
	STMK_DECLARE_ARRAY(struct stmk_checkpoint, all);
	STMK_DECLARE_ARRAY(char, copies);
	size_t stride;
};

int stmk_checkpoint_take(struct stmk_tx *tx, struct stmk_checkpoints *points, size_t nr_reads);
void stmk_checkpoints_cut(struct stmk_checkpoints *points, size_t len);
void stmk_checkpoint_restore(struct stmk_tx *tx, const struct stmk_checkpoints *points);
__attribute__((noreturn)) void stmk_checkpoint_resume(const struct stmk_checkpoints *points);
void stmk_checkpoints_clear(struct stmk_checkpoints *points);

#endif
