/* SPDX-License-Identifier: MIT */
/* The memory that was named to stmk_local(). */
#ifndef STMK_MODES_ROLLBACK_LOCALS_H
#define STMK_MODES_ROLLBACK_LOCALS_H

#include "util/array.h"

/* A block that was named to stmk_local(), and where its bytes from then are. */
struct stmk_block {
	void *data;
	size_t size;
	size_t initial;
};

/* @floor is the frame of stmk_run(), below which all is the body's; NULL if none are kept. */
struct stmk_locals {
	const void *floor;
	STMK_DECLARE_ARRAY(struct stmk_block, all);
	STMK_DECLARE_ARRAY(char, initial);
};

void stmk_locals_undo(struct stmk_locals *locals, size_t keep);

#endif
