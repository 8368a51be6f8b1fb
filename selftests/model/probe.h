/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The probed engine: kmod/engine and the library's reads compiled once more, with this file
 * included first. Budgets become variables, work is counted, and a reader can be interrupted.
 * tools/mk/model.mk names the suites that link it.
 */
#ifndef PROBE_H
#define PROBE_H

/* The engine's budgets. A field that is 0 leaves the engine its usual value. */
struct probe_settings {
	unsigned int nodes;
	unsigned int edges;
	unsigned int reads;
	unsigned int steps;
	unsigned int kept_share;
	unsigned int fresh_for_look;
	unsigned int fresh_for_sweep;
	unsigned int sweep_step;
	unsigned int journal;
	unsigned int look_reads;
};

extern struct probe_settings probe;
/* Counts the basic blocks that the probed code has run. Only one thread may run that code. */
extern unsigned long long probe_work;

/* Called before each access of the library to the shared pages. */
extern void (*probe_on_access)(void);

#ifdef PROBE_ACCESSES
#define probe_access()		(probe_on_access ? probe_on_access() : (void)0)
#define __atomic_load_n(...)	(probe_access(), __atomic_load_n(__VA_ARGS__))
#define __atomic_store_n(...)	(probe_access(), __atomic_store_n(__VA_ARGS__))
#endif

#define STMK_TUNABLE(value, name)	(probe.name ?: (value))

#endif /* PROBE_H */
