// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The tracepoints' code, which alone needs to see into the structures that they are given. */
#include <linux/pid.h>

#include "engine/transaction/stage.h"
#include "module.h"

#define CREATE_TRACE_POINTS
#include "stmk_trace.h"
