// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "runs.h"

#define GROUP_PAGES	256UL

static unsigned long nr_groups(unsigned long nr_pages)
{
	return 1UL << fls(DIV_ROUND_UP(nr_pages, GROUP_PAGES) - 1);
}

size_t stmk_runs_tree_bytes(unsigned long nr_pages)
{
	return 2 * nr_groups(nr_pages) * sizeof(struct stmk_gaps);
}

/* Pages past the last one count as taken. */
static struct stmk_gaps measure_group(const struct stmk_runs *runs, unsigned long group)
{
	unsigned long start = group * GROUP_PAGES, end = min(start + GROUP_PAGES, runs->nr_pages);
	struct stmk_gaps gaps = {};
	unsigned long from, to;

	for (to = start; (from = find_next_zero_bit(runs->taken, end, to)) < end;) {
		to = find_next_bit(runs->taken, end, from);
		if (from == start)
			gaps.head = to - from;
		if (to == start + GROUP_PAGES)
			gaps.tail = to - from;
		gaps.longest = max_t(u16, gaps.longest, to - from);
	}
	return gaps;
}

static u16 sum(unsigned long a, unsigned long b)
{
	return min_t(unsigned long, a + b, U16_MAX);
}

/* Sums up the two children of a node, each of which covers @half pages. */
static struct stmk_gaps join(const struct stmk_gaps *left, unsigned long half)
{
	const struct stmk_gaps *right = left + 1;

	return (struct stmk_gaps){
		.head = left->head == half ? sum(half, right->head) : left->head,
		.tail = right->tail == half ? sum(half, left->tail) : right->tail,
		.longest = max3(left->longest, right->longest, sum(left->tail, right->head)),
	};
}

/* Recomputes the nodes above the groups from @low to @high. */
static void update_parents(struct stmk_runs *runs, unsigned long low, unsigned long high)
{
	unsigned long half = GROUP_PAGES, node;

	low += runs->nr_groups;
	high += runs->nr_groups;
	for (; low > 1; half *= 2) {
		low /= 2;
		high /= 2;
		for (node = low; node <= high; node++)
			runs->tree[node] = join(&runs->tree[2 * node], half);
	}
}

static void update_groups(struct stmk_runs *runs, unsigned long low, unsigned long high)
{
	for (; low <= high; low++)
		runs->tree[runs->nr_groups + low] = measure_group(runs, low);
}

/* Adds free pages up to @nr_pages, and moves into the two arrays, which must be zeroed. */
void stmk_runs_extend(struct stmk_runs *runs, unsigned long nr_pages, unsigned long *taken,
		      struct stmk_gaps *tree)
{
	unsigned long whole = runs->nr_pages / GROUP_PAGES, last = (nr_pages - 1) / GROUP_PAGES;
	struct stmk_runs grown = { taken, tree, nr_pages, nr_groups(nr_pages) };

	if (runs->nr_pages) {
		memcpy(taken, runs->taken, BITS_TO_LONGS(runs->nr_pages) * sizeof(long));
		memcpy(tree + grown.nr_groups, runs->tree + runs->nr_groups, whole * sizeof(*tree));
	}
	*runs = grown;
	update_groups(runs, whole, last);
	update_parents(runs, 0, last);
}

/* Gives the first page of the first @count free pages in a row, or -ENOSPC. */
long stmk_runs_find(const struct stmk_runs *runs, unsigned long count)
{
	unsigned long node = 1, start = 0, half = runs->nr_groups * GROUP_PAGES;
	const struct stmk_gaps *left;

	if (runs->tree[node].longest < count)
		return -ENOSPC;
	while (node < runs->nr_groups) {
		half /= 2;
		node *= 2;
		left = &runs->tree[node];
		if (left->longest >= count)
			continue;
		if (left->tail + left[1].head >= count)
			return start + half - left->tail;
		start += half;
		node++;
	}
	return bitmap_find_next_zero_area(runs->taken, runs->nr_pages, start, count, 0);
}

void stmk_runs_mark(struct stmk_runs *runs, unsigned long first, unsigned long count, bool taken)
{
	unsigned long low = first / GROUP_PAGES, high = (first + count - 1) / GROUP_PAGES;

	if (taken)
		bitmap_set(runs->taken, first, count);
	else
		bitmap_clear(runs->taken, first, count);
	update_groups(runs, low, high);
	update_parents(runs, low, high);
}
