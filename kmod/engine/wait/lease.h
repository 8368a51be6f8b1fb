/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Priority, for a transaction that keeps losing. While its lease runs, a commit that
 * would overtake it waits. Readers, and writers of other objects, do not.
 */
#ifndef STMK_ENGINE_WAIT_LEASE_H
#define STMK_ENGINE_WAIT_LEASE_H

#include "engine/transaction/stage.h"

void stmk_lease_init(struct stmk_lease *lease);
void stmk_lease_grant(struct stmk_slot *slot, u64 lease_ns);
void stmk_lease_release(struct stmk_engine *engine);

/* These two drop the lock while they wait. */
int stmk_lease_await(struct stmk_slot *slot, u64 age, u64 deadline);
int stmk_lease_yield(struct stmk_commit *commit);

#endif
