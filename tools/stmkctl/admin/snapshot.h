/* SPDX-License-Identifier: MIT */
/* Reads a region as of one moment, including the objects (buckets) that hold its names. */
#ifndef STMKCTL_SNAPSHOT_H
#define STMKCTL_SNAPSHOT_H

#include <stmk.h>

struct snapshot {
	struct stmk_tx *tx;
	void *copy;	/* for a region that is not mapped */
};

/* Those that can fail return 0 or a negative errno. */
int snapshot_begin(struct snapshot *snapshot, struct stmk_region *region);
/*
 * Begins one that is revoked rather than make a commit fail, with the patience of one that has
 * been revoked @times already. From then on its reads and snapshot_check() fail with -EAGAIN.
 */
int snapshot_begin_yielding(struct snapshot *snapshot, struct stmk_region *region,
			    unsigned int times);
int snapshot_check(struct snapshot *snapshot);
void snapshot_end(struct snapshot *snapshot);
/* Sets @size to 0 if there is no such object. @data is valid until the next read. */
int snapshot_read(struct snapshot *snapshot, stmk_ref ref, const void **data, uint32_t *size);
/*
 * Calls @fn for every name. If some are damaged, it still visits the rest, then returns
 * -EUCLEAN.
 */
int snapshot_names(struct snapshot *snapshot, void (*fn)(const char *name, stmk_ref ref, void *arg),
		   void *arg);

#endif
