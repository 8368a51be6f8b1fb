/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The live transactions, and the old versions that are kept for each. */
#ifndef STMK_ENGINE_INSPECT_WHO_H
#define STMK_ENGINE_INSPECT_WHO_H

#include "engine/state.h"

struct stmk_who_record *stmk_who(struct stmk_engine *engine, u32 *count);
struct stmk_holder_record *stmk_who_holds(struct stmk_engine *engine, u32 *count);

#endif
