/* SPDX-License-Identifier: MIT */
/* Reading by ioctl, from a store that is not mapped. */
#ifndef STMK_CORE_PLAIN_H
#define STMK_CORE_PLAIN_H

#include <linux/stmk.h>

#include "util/array.h"
#include "util/index.h"

struct stmk_tx;

/* A version that STMK_IOC_READ has copied into the arena. */
struct stmk_copy {
	uint64_t ref;
	uint64_t stamp;
	const void *data;
};

struct stmk_copies {
	STMK_DECLARE_ARRAY(struct stmk_copy, all);
	struct stmk_index index;
};

int stmk_plain_read(struct stmk_tx *tx, struct stmk_read_args *args, const void **data);
void stmk_plain_forget(struct stmk_copies *copies);
void stmk_plain_destroy(struct stmk_copies *copies);

#endif
