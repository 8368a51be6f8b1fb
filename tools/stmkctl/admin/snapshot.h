/* SPDX-License-Identifier: MIT */
/* Reading a region as of one moment, the buckets of its names included. */
#ifndef STMKCTL_SNAPSHOT_H
#define STMKCTL_SNAPSHOT_H

#include <stmk.h>

struct snapshot {
	struct stmk_tx *tx;
	void *copy;	/* for a region that is not mapped */
};

/* Each gives 0 or a negative errno. */
int snapshot_begin(struct snapshot *snapshot, struct stmk_region *region);
void snapshot_end(struct snapshot *snapshot);
/* The size is 0 if there is no such object. The data lasts until the next read. */
int snapshot_read(struct snapshot *snapshot, stmk_ref ref, const void **data, uint32_t *size);
/* Calls @fn for every name. A damaged bucket gives -EUCLEAN, after all the others. */
int snapshot_names(struct snapshot *snapshot, void (*fn)(const char *name, stmk_ref ref, void *arg),
		   void *arg);

#endif
