/* SPDX-License-Identifier: MIT */
/* Adds up a region's aborts by cause and by object, from the samples that the kernel keeps. */
#ifndef STMKCTL_TALLY_H
#define STMKCTL_TALLY_H

#include "client.h"

struct fought {
	uint64_t ref;
	/* An estimate if more aborts came between two polls than the kernel remembers. */
	double aborts;
	char *name;
};

/* A zeroed tally is ready for use. Its first poll counts from the region's creation. */
struct tally {
	uint64_t *seen;		/* the kernel's count for each cause at the last poll */
	uint64_t *aborts;	/* by cause */
	int nr_causes;
	struct fought *objects;
	size_t nr_objects;
	struct map index;	/* from a ref to its place in @objects */
};

/* Adds the aborts since the last poll. Returns 0 or a negative errno. */
int tally_poll(struct tally *tally, struct stmk_region *region);
/*
 * Sorts the objects by their aborts, keeps the first @count, and looks up their names. That
 * makes @index stale, so call tally_reset() before the next poll. Returns 0 or a negative errno.
 */
int tally_rank(struct tally *tally, struct stmk_region *region, size_t count);
void tally_reset(struct tally *tally);
void tally_free(struct tally *tally);

#endif
