/* SPDX-License-Identifier: MIT */
/* The memory that was named to stmk_local(). */
#ifndef STMK_MODES_ROLLBACK_LOCALS_H
#define STMK_MODES_ROLLBACK_LOCALS_H

#include "util/array.h"

/* A block that was named to stmk_local(). Its bytes from then are at the offset @initial. */
struct stmk_block {
	void *data;
	size_t size;
	size_t initial;
};

/**
 * struct stmk_locals - the memory that is restored along with the body
 * @floor:   the stack below this address holds the body's own frames. It is NULL in a mode that
 *           cannot roll back, where stmk_local() does nothing.
 * @all:     the blocks, oldest first
 * @initial: the bytes that they had when they were named
 */
struct stmk_locals {
	const void *floor;
	STMK_DECLARE_ARRAY(struct stmk_block, all);
	STMK_DECLARE_ARRAY(char, initial);
};

void stmk_locals_undo(struct stmk_locals *locals, size_t keep);

#endif
