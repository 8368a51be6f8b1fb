/* SPDX-License-Identifier: MIT */
/* This process's regions and handles, and what becomes of them at a fork or a thread's exit. */
#ifndef STMK_REGISTRY_H
#define STMK_REGISTRY_H

#include "backends/region.h"

int stmk_registry_init(void);
void stmk_registry_add_region(struct stmk_region *region);
void stmk_registry_remove_region(struct stmk_region *region);
void stmk_registry_add_handle(struct stmk_tx *tx);
void stmk_registry_remove_handle(struct stmk_tx *tx);

/* Gives the handle that this thread keeps for @region. A suspended call may be using it. */
int stmk_thread_handle(struct stmk_region *region, struct stmk_tx **tx);
/* Gives another handle for stmk_run(), with a hold that the caller must release. */
int stmk_spare_handle(struct stmk_region *region, struct stmk_tx **tx);

#endif
