/* SPDX-License-Identifier: MIT */
/*
 * The adds that wait for the commit of one object. They are kept in their order, because a
 * carry makes the result depend on it when two integers overlap. An add joins an earlier one
 * at the same offset unless an overlapping one came between them.
 */
#ifndef STMK_CORE_ADDS_H
#define STMK_CORE_ADDS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct stmk_addend {
	uint64_t offset;
	uint64_t delta;
};

bool stmk_adds_join_recent(struct stmk_addend *adds, size_t count, struct stmk_addend add);
size_t stmk_adds_merge(struct stmk_addend *adds, size_t count);
void stmk_adds_apply(void *data, struct stmk_addend add);

#endif
