/* SPDX-License-Identifier: GPL-2.0 OR MIT */
#ifndef STMK_TESTS_AUDIT_H
#define STMK_TESTS_AUDIT_H

#include "engine/engine.h"

/* Says which invariant is broken, or returns NULL. No call may be under way in @region. */
const char *stmk_audit(const struct stmk_engine *engine);

#endif
