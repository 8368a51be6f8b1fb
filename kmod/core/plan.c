// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Which old versions to keep: those that a live transaction has read or would
 * read next (useless-prefix collection; Perelman, Fan and Keidar, section 5.2).
 *
 * The plan is made in a look and used with the gate open. It stays safe, because
 * a transaction comes to need an older version only by preceding another that
 * needed it already, or through a blind write.
 */
#include "engine.h"

static void sign(struct stmk_plan *plan, u64 value)
{
	plan->signature += hash_64(value + 1, 32);
}

static void keep_as_of(struct stmk_plan *plan, u64 stamp)
{
	if (stamp >= plan->clock)
		return;
	*stmk_vec_push(&plan->stamps) = stamp;
	sign(plan, stamp);
}

/* Returns true if every writer in the window follows, so that no bits are needed. */
static bool fill_bits(struct stmk_region *region, const struct stmk_walk *walk,
		      struct stmk_followers *root, u64 count)
{
	struct stmk_plan *plan = &region->collector.plan;
	unsigned long *bits;
	u32 i;

	if (count > 2 * STMK_BUDGET_NODES || stmk_vec_reserve(&plan->bits, BITS_TO_LONGS(count)))
		return false;
	bits = plan->bits.at + plan->bits.len;
	bitmap_zero(bits, count);
	for (i = 0; i < count; i++)
		if (stmk_walk_has_writer(&region->graph, walk, root->window.from + i))
			__set_bit(i, bits);
	if (find_next_zero_bit(bits, count, 0) == count)
		return true;
	root->bits = plan->bits.len;
	plan->bits.len += BITS_TO_LONGS(count);
	return false;
}

static void keep_for_root(struct stmk_slot *slot, u64 *steps)
{
	struct stmk_plan *plan = &slot->region->collector.plan;
	bool afford = *steps < STMK_BUDGET_STEPS;
	struct stmk_followers root;
	struct stmk_walk walk;
	u64 count;

	if (afford)
		stmk_root_walk(slot, &walk);
	root.window.from = slot->tx->horizon;
	root.window.until = min(slot->tx->limit, plan->clock);
	root.bits = STMK_NO_BITS;
	if (root.window.from > root.window.until) {
		keep_as_of(plan, root.window.until);
		return;
	}
	if (afford) {
		count = root.window.until - root.window.from + 1;
		*steps += walk.steps + count;
		if (fill_bits(slot->region, &walk, &root, count)) {
			keep_as_of(plan, root.window.from - 1);
			return;
		}
	}
	*stmk_vec_push(&plan->followers) = root;
	sign(plan, root.window.from);
}

static int compare_stamps(const void *a, const void *b)
{
	const u64 *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

void stmk_plan_make(struct stmk_look *look)
{
	struct stmk_region *region = look->region;
	struct stmk_plan *plan = &region->collector.plan;
	struct stmk_slot *slot;
	u64 steps = 0;

	plan->clock = region->clock;
	plan->blind_from = look->blind_from;
	plan->stamps.len = 0;
	plan->followers.len = 0;
	plan->bits.len = 0;
	plan->reads = false;
	plan->signature = look->blind_from + region->graph.writers.len;

	stmk_for_each_slot(slot, region) {
		if (slot->closed)
			continue;
		/* Pairs with the release that ends a snapshot. 0 becomes a stamp past the clock. */
		keep_as_of(plan, smp_load_acquire(&slot->page->snapshot) - 1);
		if (!slot->tx || !stmk_overtaken(slot->tx))
			continue;
		if (stmk_is_root(slot->tx)) {
			keep_for_root(slot, &steps);
			cond_resched();
		} else {
			keep_as_of(plan, slot->pinned - 1);
			plan->reads = true;
			sign(plan, slot->tx->first);
		}
	}
	sort(plan->stamps.at, plan->stamps.len, sizeof(u64), compare_stamps, NULL);
}

static bool snapshot_reads(const struct stmk_plan *plan, u64 stamp, u64 above)
{
	u32 low = 0, high = plan->stamps.len, mid;

	while (low < high) {
		mid = (low + high) / 2;
		if (plan->stamps.at[mid] < stamp)
			low = mid + 1;
		else
			high = mid;
	}
	return low < plan->stamps.len && plan->stamps.at[low] < above;
}

static bool follows(const struct stmk_plan *plan, const struct stmk_followers *root, u64 stamp,
		    bool if_unknown)
{
	if (stamp < root->window.from || stamp > root->window.until)
		return stamp > root->window.until;
	if (root->bits == STMK_NO_BITS)
		return if_unknown;
	return test_bit(stamp - root->window.from, plan->bits.at + root->bits);
}

/* Whether to keep @ref's version with @stamp, which lies directly under the one with @above. */
bool stmk_plan_keeps(const struct stmk_region *region, u64 ref, u64 stamp, u64 above)
{
	const struct stmk_plan *plan = &region->collector.plan;
	const struct stmk_reader *reader;
	u32 i;

	if (max(stamp, above) > plan->clock || above >= plan->blind_from ||
	    snapshot_reads(plan, stamp, above))
		return true;
	/* One object can have thousands of versions, for each of thousands of roots. */
	if (plan->followers.len)
		cond_resched();
	for (i = 0; i < plan->followers.len; i++)
		if (follows(plan, &plan->followers.at[i], above, true) &&
		    !follows(plan, &plan->followers.at[i], stamp, false))
			return true;
	if (plan->reads)
		stmk_for_each_reader(reader, &region->graph.readers, ref, stamp)
			if (stmk_node(&region->graph, reader->node)->flags & STMK_NODE_LIVE)
				return true;
	return false;
}
