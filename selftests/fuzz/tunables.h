/* SPDX-License-Identifier: GPL-2.0 */
/* Included first in all of the fuzzer's engine: budgets that a short input can reach. */
#ifndef FUZZ_TUNABLES_H
#define FUZZ_TUNABLES_H

#define STMK_TUNABLE(value, name)	fuzz_##name

#define STMK_UNLOCKED()			fuzz_unlocked()

void fuzz_unlocked(void);

enum {
	fuzz_nodes = 24,
	fuzz_edges = 48,
	fuzz_reads = 64,
	fuzz_steps = 128,
	fuzz_kept_share = 32,
	fuzz_fresh_for_look = 64,
	fuzz_fresh_for_sweep = 16,
	fuzz_sweep_step = 4,
	fuzz_journal = 16,
	fuzz_look_reads = 256,
};

#endif
