/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The probed engine: kmod/core and libstmk/view.c compiled once more, with this file
 * included first. Their budgets become variables, and their work is counted.
 * tools/mk/model.mk names the suites that link it.
 */
#ifndef PROBE_H
#define PROBE_H

/* What is 0 here keeps the engine's own value. */
struct probe_settings {
	unsigned int nodes;
	unsigned int edges;
	unsigned int reads;
	unsigned int steps;
	unsigned int kept_share;
	unsigned int fresh_for_look;
	unsigned int fresh_for_sweep;
	unsigned int sweep_step;
};

extern struct probe_settings probe;
/* The basic blocks that it has run. Only one thread may be inside. */
extern unsigned long long probe_work;

#define STMK_TUNABLE(value, name)	(probe.name ?: (value))

#endif /* PROBE_H */
