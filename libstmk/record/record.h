/* SPDX-License-Identifier: MIT */
/*
 * Recording, for STMK_RECORD=DIR. Each handle has a recorder of its own, so nothing here locks.
 * Changes are taken from the commit's request, so a recording has the reads of a nested body that
 * was undone, but not its writes.
 *
 * While recording is off a handle's recorder is NULL, and the stmk_record_*() calls do nothing.
 */
#ifndef STMK_RECORD_RECORD_H
#define STMK_RECORD_RECORD_H

#include "backends/region.h"
#include "record/format.h"

struct recorder;

/* Returns 0 and NULL if recording is off. A failure is also explained on stderr. */
int stmk_record_open(uint64_t region, uint32_t order, struct recorder **recorder);

/* These do the work of the calls below, and need a recorder. */
void stmk_recorder_close(struct recorder *r);
void stmk_recorder_beginning(struct recorder *r);
void stmk_recorder_begun(struct recorder *r, uint32_t mode, uint64_t start);
int stmk_recorder_read(struct recorder *r, uint64_t ref, const void *data, size_t size,
		       uint64_t stamp);
int stmk_recorder_settled(struct recorder *r, struct stmk_region *region,
			  const struct stmk_mapped_slot *slot);
void stmk_recorder_release(struct recorder *r);
struct stmk_commit_args *stmk_recorder_commit(struct recorder *r, struct stmk_commit_args *args);
void stmk_recorder_ended(struct recorder *r, bool committed);

/* In a child of fork(), this leaves the parent's file alone. */
static inline void stmk_record_close(struct recorder *r)
{
	if (r)
		stmk_recorder_close(r);
}

/* Call just before a transaction begins. */
static inline void stmk_record_beginning(struct recorder *r)
{
	if (unlikely(r))
		stmk_recorder_beginning(r);
}

static inline void stmk_record_begun(struct recorder *r, uint32_t mode, uint64_t start)
{
	if (unlikely(r))
		stmk_recorder_begun(r, mode, start);
}

/*
 * Records a read, with @size 0 if there was no such object. @data must stay readable until
 * stmk_record_release() or stmk_record_commit().
 */
static inline int stmk_record_read(struct recorder *r, uint64_t ref, const void *data, size_t size,
				   uint64_t stamp)
{
	return unlikely(r) ? stmk_recorder_read(r, ref, data, size, stamp) : 0;
}

/* Call once all the values that were forwarded to the transaction have been committed. */
static inline int stmk_record_settled(struct recorder *r, struct stmk_region *region,
				      const struct stmk_mapped_slot *slot)
{
	return r ? stmk_recorder_settled(r, region, slot) : 0;
}

/* Checks that the bytes read so far have not changed. Call before they may be freed. */
static inline void stmk_record_release(struct recorder *r)
{
	if (unlikely(r))
		stmk_recorder_release(r);
}

/* Call before a commit that writes. Returns the arguments to pass to the engine in their place. */
static inline struct stmk_commit_args *stmk_record_commit(struct recorder *r,
							  struct stmk_commit_args *args)
{
	return unlikely(r) ? stmk_recorder_commit(r, args) : args;
}

/* Call after every end. What stmk_record_commit() returned is no longer valid after it. */
static inline void stmk_record_ended(struct recorder *r, bool committed)
{
	if (unlikely(r))
		stmk_recorder_ended(r, committed);
}

#endif
