/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Finding the first run of free pages that is long enough, in logarithmic time however
 * many holes there are. A binary tree sums up a bitmap of the pages that are taken.
 */
#ifndef STMK_ENGINE_MEMORY_RUNS_H
#define STMK_ENGINE_MEMORY_RUNS_H

#include "engine/env.h"

/**
 * struct stmk_gaps - the free pages below one node of the tree
 * @head:    how many are at its start
 * @tail:    how many are at its end
 * @longest: the length of the longest run
 *
 * Each count stops at U16_MAX, which is more than any object needs.
 */
struct stmk_gaps {
	u16 head;
	u16 tail;
	u16 longest;
};

/**
 * struct stmk_runs - which pages are taken; guarded by the region's lock
 * @taken:     a bit for each page
 * @tree:      node 1 is at the top, and node n has the children 2n and 2n + 1
 * @nr_pages:  how many pages there are
 * @nr_groups: how many nodes are at the bottom, each for a group of pages; a power of two
 */
struct stmk_runs {
	unsigned long *taken;
	struct stmk_gaps *tree;
	unsigned long nr_pages;
	unsigned long nr_groups;
};

size_t stmk_runs_tree_bytes(unsigned long nr_pages);
void stmk_runs_extend(struct stmk_runs *runs, unsigned long nr_pages, unsigned long *taken,
		      struct stmk_gaps *tree);
long stmk_runs_find(const struct stmk_runs *runs, unsigned long count);
void stmk_runs_mark(struct stmk_runs *runs, unsigned long first, unsigned long count, bool taken);

#endif
