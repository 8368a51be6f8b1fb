// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * An old version is kept if a live transaction has read it or would read it next
 * (useless-prefix collection; Perelman, Fan and Keidar, section 5.2).
 *
 * The plan is made in a look and used with the gate open. It stays safe, because
 * a transaction comes to need an older version only by preceding another that
 * needed it already, or through a blind write.
 */
#include "engine/order/laggard.h"
#include "plan.h"

/* A collection must not fail for want of memory, so each new slot reserves its part here. */
int stmk_plan_reserve(struct stmk_engine *engine, u32 nr_slots)
{
	struct stmk_plan *plan = &engine->collector.plan;

	stmk_assert_locked(engine);
	return stmk_vec_reserve(&plan->stamps, 2 * nr_slots - plan->stamps.len) ?:
	       stmk_vec_reserve(&plan->followers, nr_slots - plan->followers.len);
}

void stmk_plan_destroy(struct stmk_plan *plan)
{
	stmk_vec_free(&plan->stamps);
	stmk_vec_free(&plan->followers);
	stmk_vec_free(&plan->bits);
}

static void sign(struct stmk_plan *plan, u64 value)
{
	plan->signature += hash_64(value + 1, 32);
}

/* Keeps each version that was the latest at @stamp. */
static void keep_as_of(struct stmk_plan *plan, u64 stamp)
{
	if (stamp >= plan->clock)
		return;
	*stmk_vec_push(&plan->stamps) = stamp;
	sign(plan, stamp);
}

/* Notes which writers in the window follow. Returns true if all do, which needs no bits. */
static bool fill_bits(struct stmk_engine *engine, const struct stmk_walk *walk,
		      struct stmk_followers *followers, u64 count)
{
	struct stmk_plan *plan = &engine->collector.plan;
	unsigned long *bits;
	u32 i;

	if (count > 2 * STMK_BUDGET_NODES || stmk_vec_reserve(&plan->bits, BITS_TO_LONGS(count)))
		return false;
	bits = plan->bits.at + plan->bits.len;
	bitmap_zero(bits, count);
	for (i = 0; i < count; i++)
		if (stmk_walk_has_writer(&engine->graph, walk, followers->window.from + i))
			__set_bit(i, bits);
	if (find_next_zero_bit(bits, count, 0) == count)
		return true;
	followers->bits = plan->bits.len;
	plan->bits.len += BITS_TO_LONGS(count);
	return false;
}

/* Once the walks have used up their budget, all that its window may need is kept. */
static void keep_for_laggard(struct stmk_slot *slot, u64 *steps)
{
	struct stmk_plan *plan = &slot->engine->collector.plan;
	bool afford = *steps < STMK_BUDGET_STEPS;
	struct stmk_followers followers;
	struct stmk_walk walk;
	u64 count;

	if (afford)
		stmk_laggard_walk(slot, &walk);
	followers.window.from = slot->tracked.node->horizon;
	followers.window.until = min(slot->tracked.node->limit, plan->clock);
	followers.bits = STMK_NO_BITS;
	if (followers.window.from > followers.window.until) {
		keep_as_of(plan, followers.window.until);
		return;
	}
	if (afford) {
		count = followers.window.until - followers.window.from + 1;
		*steps += walk.steps + count;
		if (fill_bits(slot->engine, &walk, &followers, count)) {
			keep_as_of(plan, followers.window.from - 1);
			return;
		}
	}
	*stmk_vec_push(&plan->followers) = followers;
	sign(plan, followers.window.from);
}

static int compare_stamps(const void *a, const void *b)
{
	const u64 *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

void stmk_plan_make(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	struct stmk_plan *plan = &engine->collector.plan;
	struct stmk_slot *slot;
	u64 steps = 0;

	stmk_assert_locked(engine);
	plan->clock = engine->clock;
	plan->blind_from = look->blind_from;
	plan->stamps.len = 0;
	plan->followers.len = 0;
	plan->bits.len = 0;
	plan->reads = false;
	plan->signature = look->blind_from + engine->graph.writers.len;

	stmk_for_each_slot(slot, engine) {
		if (slot->closed)
			continue;
		/* Pairs with the release that ends a snapshot. 0 becomes a stamp past the clock. */
		keep_as_of(plan, smp_load_acquire(&slot->page->snapshot) - 1);
		if (!slot->tracked.node || !stmk_overtaken(slot->tracked.node))
			continue;
		if (stmk_is_laggard(slot->tracked.node)) {
			keep_for_laggard(slot, &steps);
			cond_resched();
		} else {
			keep_as_of(plan, slot->tracked.pinned - 1);
			plan->reads = true;
			sign(plan, slot->tracked.node->first);
		}
	}
	sort(plan->stamps.at, plan->stamps.len, sizeof(u64), compare_stamps, NULL);
}

/* Whether any of the plan's stamps is at least @stamp, and before @above. */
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

static bool follows(const struct stmk_plan *plan, const struct stmk_followers *followers,
		    u64 stamp, bool if_unknown)
{
	if (stamp < followers->window.from || stamp > followers->window.until)
		return stamp > followers->window.until;
	if (followers->bits == STMK_NO_BITS)
		return if_unknown;
	return test_bit(stamp - followers->window.from, plan->bits.at + followers->bits);
}

/* Whether to keep @ref's version with @stamp, which lies directly under the one with @above. */
bool stmk_plan_keeps(const struct stmk_engine *engine, u64 ref, u64 stamp, u64 above)
{
	const struct stmk_plan *plan = &engine->collector.plan;
	const struct stmk_reader *reader;
	u32 i;

	stmk_assert_locked(engine);
	if (max(stamp, above) > plan->clock || above >= plan->blind_from ||
	    snapshot_reads(plan, stamp, above))
		return true;
	/* One object can have thousands of versions, for each of thousands of laggards. */
	if (plan->followers.len)
		cond_resched();
	for (i = 0; i < plan->followers.len; i++)
		if (follows(plan, &plan->followers.at[i], above, true) &&
		    !follows(plan, &plan->followers.at[i], stamp, false))
			return true;
	if (plan->reads)
		stmk_for_each_reader(reader, &engine->graph.readers, ref, stamp)
			if (stmk_node(&engine->graph, reader->node)->flags & STMK_NODE_LIVE)
				return true;
	return false;
}
