/* SPDX-License-Identifier: MIT */
/* Adds up a region's aborts by cause and by object, from the samples that the kernel keeps. */
#ifndef STMKCTL_TALLY_H
#define STMKCTL_TALLY_H

#include "client.h"

struct fought {
	uint64_t ref;
	double aborts;	/* exact, unless a poll came too late to see every one */
	char *name;
};

/* All zero is a tally that starts at the region's creation. */
struct tally {
	uint64_t *seen;		/* the kernel's count for each cause at the last poll */
	uint64_t *aborts;	/* by cause */
	int nr_causes;
	struct fought *objects;
	size_t nr_objects;
	struct map index;	/* of @objects */
};

/* Each gives 0 or a negative errno. */
int tally_poll(struct tally *tally, struct stmk_region *region);
/* Keeps the @count objects most fought over, in order, and names them. tally_reset() is next. */
int tally_rank(struct tally *tally, struct stmk_region *region, size_t count);
void tally_reset(struct tally *tally);
void tally_free(struct tally *tally);

#endif
