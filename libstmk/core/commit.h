/* SPDX-License-Identifier: MIT */
/* Committing a write set. */
#ifndef STMK_CORE_COMMIT_H
#define STMK_CORE_COMMIT_H

#include <linux/stmk.h>

#include "util/array.h"

struct stmk_tx;

/* The writes of a commit, in the form that STMK_IOC_COMMIT takes. */
struct stmk_request {
	STMK_DECLARE_ARRAY(struct stmk_write, writes);
};

/* Ends the live transaction, whatever the result. */
int stmk_tx_commit(struct stmk_tx *tx);

/* Its two steps, for a mode that has more to do between them. The second aborts if @err is set. */
int stmk_tx_prepare_commit(struct stmk_tx *tx);
int stmk_tx_finish_commit(struct stmk_tx *tx, int err);

#endif
