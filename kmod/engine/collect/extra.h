/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The extra room that a region's old versions may have beyond max_bytes. */
#ifndef STMK_ENGINE_COLLECT_EXTRA_H
#define STMK_ENGINE_COLLECT_EXTRA_H

#include "engine/state.h"

bool stmk_extra_raise(struct stmk_engine *engine, enum stmk_use use);
void stmk_extra_lower(struct stmk_engine *engine);

#endif
