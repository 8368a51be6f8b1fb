// SPDX-License-Identifier: GPL-2.0
#include "probe.h"

struct probe_settings probe;
unsigned long long probe_work;
void (*probe_on_access)(void);

/* -fsanitize-coverage=trace-pc puts a call to this in every basic block. */
__attribute__((no_sanitize("address", "undefined"))) void __sanitizer_cov_trace_pc(void)
{
	probe_work++;
}
