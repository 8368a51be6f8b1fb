// SPDX-License-Identifier: GPL-2.0
/* The options of this run. main.c fills them in, and every layer may read them. */
#include "bench.h"

struct options options = { .duration = 0.1, .repeats = 3, .shrink = 1 };

const char *const setting_names[NR_SETTINGS] = { "model", "module", "guest" };
