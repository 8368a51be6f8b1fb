/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The gate is a word in the store that a reader checks after each read. If it has not
 * changed, the kernel has neither looked at the logs nor reused memory meanwhile.
 */
#ifndef STMK_ENGINE_TRANSACTION_GATE_H
#define STMK_ENGINE_TRANSACTION_GATE_H

#include "engine/state.h"

void stmk_gate_init(struct stmk_engine *engine);
bool stmk_gate_close(struct stmk_engine *engine, bool reordering);
void stmk_gate_charge_vain_look(struct stmk_engine *engine);
bool stmk_gate_force_fence(struct stmk_engine *engine);
void stmk_gate_open(struct stmk_engine *engine, bool readers_fence);
void stmk_gate_reuse(struct stmk_engine *engine);

#endif
