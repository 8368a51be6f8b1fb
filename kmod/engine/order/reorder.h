/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Committing in the past. */
#ifndef STMK_ENGINE_ORDER_REORDER_H
#define STMK_ENGINE_ORDER_REORDER_H

#include "engine/transaction/stage.h"

int stmk_reorder_commit(struct stmk_commit *commit);

#endif
