/* SPDX-License-Identifier: MIT */
/* Copies of all that a rollback restores, within a budget. */
#ifndef STMK_CHECKPOINT_H
#define STMK_CHECKPOINT_H

#include "core/tx.h"
#include "modes/rollback/stack.h"

/*
 * When the checkpoints outgrow this, every other one is dropped, and new ones are taken half as
 * often.
 */
#define STMK_CHECKPOINT_BYTES	(8 << 20)

/**
 * struct stmk_checkpoint - the state just before the body first reads some object
 * @nr_reads: how many objects it had read by then
 * @nr_hooks: how many hooks it had set by then
 * @offset:   where the copy of the rest of the state starts, in @copies of the set
 * @size:     the size of that copy
 */
struct stmk_checkpoint {
	size_t nr_reads;
	size_t nr_hooks;
	size_t offset;
	size_t size;
};

/**
 * struct stmk_checkpoints - the checkpoints of one body
 * @stack:  the stack that the body runs on
 * @all:    oldest first. The first is from before the body started, and is never dropped.
 * @copies: the bytes that they have saved
 * @stride: a power of two. One is taken whenever the number of reads is a multiple of it.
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
