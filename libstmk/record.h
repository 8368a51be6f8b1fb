/* SPDX-License-Identifier: MIT */
/*
 * Recording, for STMK_RECORD=DIR. Each handle has a recorder of its own, so
 * nothing here locks. Changes are taken from the commit's request, so what a
 * nested body undid never shows, while its reads do.
 */
#ifndef STMK_RECORD_H
#define STMK_RECORD_H

#include <stddef.h>

#include "record_format.h"

struct recorder;

/* Gives 0 and NULL if recording is off. A failure is also explained on stderr. */
int stmk_record_open(uint64_t region, uint32_t order, struct recorder **recorder);
/* In a child of fork(), this leaves the parent's file alone. */
void stmk_record_close(struct recorder *recorder);

/* Before a transaction begins, and once it has. */
void stmk_record_beginning(struct recorder *recorder);
void stmk_record_begun(struct recorder *recorder, uint32_t mode, uint64_t start);

/*
 * A read of a committed version; @size 0 if there is none. @data must stay
 * readable until stmk_record_release(), stmk_record_commit() or stmk_record_ending().
 */
void stmk_record_read(struct recorder *recorder, uint64_t ref, const void *data, size_t size,
		      uint64_t stamp);
/* Looks for the last time at the bytes of the reads so far. */
void stmk_record_release(struct recorder *recorder);

/* Before a commit that changes something. Gives the copy of @args to pass to the engine. */
struct stmk_commit_args *stmk_record_commit(struct recorder *recorder,
					    struct stmk_commit_args *args);
/* Before any other end. */
void stmk_record_ending(struct recorder *recorder);
/* After every end. It voids what stmk_record_commit() gave. */
void stmk_record_ended(struct recorder *recorder, enum record_outcome outcome);

#endif
