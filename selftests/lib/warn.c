// SPDX-License-Identifier: GPL-2.0
/* In every test program, a WARN_ON_ONCE() in a local region's engine is fatal. */
#include <stdio.h>
#include <stdlib.h>

void stmk_shim_warn(const char *condition);

void stmk_shim_warn(const char *condition)
{
	fprintf(stderr, "the engine warns: %s\n", condition);
	abort();
}
