/* SPDX-License-Identifier: MIT */
/* The records in a bucket of names, whose format <linux/stmk.h> gives. */
#ifndef STMK_NAMES_H
#define STMK_NAMES_H

#include <stddef.h>
#include <stdint.h>

struct stmk_name {
	uint64_t ref;
	const char *text;	/* not terminated */
	size_t len;
};

/* Takes the record at *@offset and moves past it. Gives 1, 0 at the end, or -EUCLEAN. */
int stmk_name_next(const void *bucket, size_t size, size_t *offset, struct stmk_name *name);

#endif
