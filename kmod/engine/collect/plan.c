// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * An old version is kept if a live transaction has read it or would read it next
 * (useless-prefix collection; Perelman, Fan and Keidar, section 5.2).
 *
 * The plan is made in a look and used with the gate open. It stays safe, because
 * a transaction comes to need an older version only by preceding another that
 * needed it already, or through a blind write.
 */
#include "engine/order/footprint.h"
#include "engine/order/laggard.h"
#include "engine/transaction/log.h"
#include "plan.h"
#include "shelf.h"

/* The nodes and edges that one plan's walks may pass, with the gate closed. */
#define PLAN_STEPS	STMK_TUNABLE(262144, steps)

enum keeper_kind { AS_OF, FOLLOWERS, READS, BLIND, GRAPH };

/* A collection must not fail for want of memory, so each new slot reserves its part here. */
int stmk_plan_reserve(struct stmk_engine *engine, u32 nr_slots)
{
	struct stmk_plan *plan = &engine->collector.plan;

	stmk_assert_locked(engine);
	return stmk_vec_reserve(&engine->lock, &plan->stamps, 2 * nr_slots - plan->stamps.len) ?:
	       stmk_vec_reserve(&engine->lock, &plan->followers, nr_slots - plan->followers.len);
}

void stmk_plan_destroy(struct stmk_plan *plan)
{
	stmk_vec_free(NULL, &plan->stamps);
	stmk_vec_free(NULL, &plan->followers);
	stmk_vec_free(NULL, &plan->bits);
}

static u64 mix(u64 hash, u64 value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15ULL;
	return hash ^ hash >> 29;
}

static u64 name_keeper(enum keeper_kind kind, u64 first, u64 second)
{
	return max_t(u64, mix(mix(mix(1, kind), first), second), STMK_KEEPER_FRESH + 1);
}

/* The keeper of what the slot's transaction has read, be that in the table or in its footprint. */
static u64 reads_keeper(const struct stmk_slot *slot)
{
	const struct stmk_node *node = slot->tracked.node;

	return name_keeper(READS, (u64)slot->id << 32 | slot->tracked.begin,
			   node ? node->first : slot->footprint.snapshot);
}

static void add_keeper(struct stmk_engine *engine, u64 keeper)
{
	engine->collector.plan.keepers += keeper;
	stmk_shelves_confirm(engine, keeper);
}

/* Keeps each version that was the latest at @stamp. */
static void keep_as_of(struct stmk_engine *engine, u64 stamp)
{
	struct stmk_plan *plan = &engine->collector.plan;

	if (stamp >= plan->clock)
		return;
	*stmk_vec_push(&plan->stamps) = stamp;
	add_keeper(engine, name_keeper(AS_OF, stamp, 0));
}

/* Notes which writers in the window follow. Returns true if all do, which needs no bits. */
static bool fill_bits(struct stmk_engine *engine, const struct stmk_walk *walk,
		      struct stmk_followers *followers, u64 count)
{
	struct stmk_plan *plan = &engine->collector.plan;
	unsigned long *bits;
	u32 i;

	if (count > 2 * STMK_BUDGET_NODES ||
	    stmk_vec_reserve(&engine->lock, &plan->bits, BITS_TO_LONGS(count)))
		return false;
	bits = plan->bits.at + plan->bits.len;
	bitmap_zero(bits, count);
	for (i = 0; i < count; i++)
		if (stmk_walk_has_writer(&engine->graph, walk, followers->window.from + i))
			__set_bit(i, bits);
	if (find_next_zero_bit(bits, count, 0) == count)
		return true;
	for (i = 0; i < BITS_TO_LONGS(count); i++)
		followers->keeper = name_keeper(FOLLOWERS, followers->keeper, bits[i]);
	followers->bits = plan->bits.len;
	plan->bits.len += BITS_TO_LONGS(count);
	return false;
}

/* Once the walks have used up their budget, all that its window may need is kept. */
static void keep_for_laggard(struct stmk_slot *slot, u64 *steps)
{
	struct stmk_plan *plan = &slot->engine->collector.plan;
	bool afford = *steps < PLAN_STEPS;
	struct stmk_followers followers;
	struct stmk_walk walk;
	u64 count;

	if (afford)
		stmk_laggard_walk(slot, &walk);
	followers.window.from = slot->tracked.node->horizon;
	followers.window.until = min(slot->tracked.node->limit, plan->clock);
	followers.keeper = name_keeper(FOLLOWERS, followers.window.from, followers.window.until);
	followers.bits = STMK_NO_BITS;
	if (followers.window.from > followers.window.until) {
		keep_as_of(slot->engine, followers.window.until);
		return;
	}
	if (afford) {
		count = followers.window.until - followers.window.from + 1;
		*steps += walk.steps + count;
		if (fill_bits(slot->engine, &walk, &followers, count)) {
			keep_as_of(slot->engine, followers.window.from - 1);
			return;
		}
	}
	*stmk_vec_push(&plan->followers) = followers;
	add_keeper(slot->engine, followers.keeper);
}

static int compare_stamps(const void *a, const void *b)
{
	const u64 *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

/* One slot's part in a plan's @holders. @node is its live transaction's, or NULL. */
static u64 name_holder(const struct stmk_slot *slot, u64 snapshot, const struct stmk_node *node)
{
	const struct stmk_engine *engine = slot->engine;
	u64 hash = snapshot - 1 < engine->clock ? name_keeper(AS_OF, snapshot, slot->id) : 0;

	if (node && (stmk_overtaken(node) || (node->mode == STMK_TX_REORDER && engine->order.open)))
		hash += name_keeper(READS, slot->tracked.begin, slot->id);
	return hash;
}

static void keep_for_slot(struct stmk_slot *slot, u64 *steps)
{
	/* Pairs with the release that ends a snapshot. */
	u64 snapshot = smp_load_acquire(&slot->page->snapshot);
	const struct stmk_node *node = slot->tracked.node;
	struct stmk_engine *engine = slot->engine;

	engine->collector.plan.holders += name_holder(slot, snapshot, node);
	if (snapshot && snapshot != slot->footprint.snapshot)
		keep_as_of(engine, snapshot - 1);
	if (node && stmk_is_laggard(node)) {
		keep_for_laggard(slot, steps);
	} else if (slot->footprint.keeps || (node && stmk_overtaken(node))) {
		engine->collector.plan.reads |= node && node->nr_reads;
		add_keeper(engine, reads_keeper(slot));
	}
}

/* The earliest commit that can have overwritten a version which the finished @plan keeps. */
static u64 first_kept(const struct stmk_plan *plan)
{
	u64 from = min(plan->clock + 1, plan->blind_from);
	u32 i;

	if (plan->reads)
		return 0;
	if (plan->stamps.len)
		from = min(from, plan->stamps.at[0] + 1);
	for (i = 0; i < plan->followers.len; i++)
		from = min(from, plan->followers.at[i].window.from);
	return from;
}

/* A sweep must be started before the lock is dropped. */
void stmk_plan_make(struct stmk_look *look)
{
	struct stmk_engine *engine = look->engine;
	struct stmk_plan *plan = &engine->collector.plan;
	const struct stmk_graph *graph = &engine->graph;
	u32 writers = graph->writers.len;
	struct stmk_slot *slot;
	u64 steps = 0;

	stmk_assert_locked(engine);
	plan->clock = engine->clock;
	plan->blind_from = look->blind_from;
	plan->stamps.len = 0;
	plan->followers.len = 0;
	plan->bits.len = 0;
	plan->reads = false;
	plan->graph = name_keeper(GRAPH, writers, writers ? graph->writers.at[writers - 1].key : 0);
	plan->keepers = 0;
	plan->holders = graph->nr_waiting;
	add_keeper(engine, plan->graph);
	add_keeper(engine, name_keeper(BLIND, plan->blind_from, 0));
	stmk_for_each_slot(slot, engine)
		if (!slot->closed)
			keep_for_slot(slot, &steps);
	sort(plan->stamps.at, plan->stamps.len, sizeof(u64), compare_stamps, NULL);
	plan->keeps_from = first_kept(plan);
}

/*
 * Whether the transactions for which the last plan kept anything are all still live, and those
 * that have ended since the last look leave less than a page in the graph. This needs no look,
 * since an end that we cannot see yet may as well come after the call.
 */
bool stmk_plan_stands(const struct stmk_engine *engine)
{
	u64 holders = engine->graph.nr_waiting, ended = 0;
	const struct stmk_node *node;
	struct stmk_slot *slot;
	struct stmk_live live;

	stmk_assert_locked(engine);
	stmk_for_each_slot(slot, engine) {
		node = slot->tracked.node;
		if (node && (stmk_log_live(slot, &live) || !live.node)) {
			ended += stmk_node_bytes(node);
			node = NULL;
		}
		if (!slot->closed)
			holders += name_holder(slot, READ_ONCE(slot->page->snapshot), node);
	}
	return holders == engine->collector.plan.holders && ended < PAGE_SIZE;
}

/* The first of the plan's stamps that is at least @stamp, or STMK_NEVER. */
static u64 first_stamp_from(const struct stmk_plan *plan, u64 stamp)
{
	u32 low = 0, high = plan->stamps.len, mid;

	while (low < high) {
		mid = (low + high) / 2;
		if (plan->stamps.at[mid] < stamp)
			low = mid + 1;
		else
			high = mid;
	}
	return low < plan->stamps.len ? plan->stamps.at[low] : STMK_NEVER;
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

/*
 * A transaction's reads can move from the table to its footprint during a sweep. So this asks
 * the footprints that there are now, and not those that the plan knew.
 */
static u64 find_reader(const struct stmk_engine *engine, u64 ref, u64 stamp, u64 above,
		       s64 *budget)
{
	const struct stmk_reader *reader;
	const struct stmk_node *node;
	struct stmk_slot *slot;

	stmk_for_each_footprint(slot, engine) {
		--*budget;
		if (stmk_footprint_keeps(&slot->footprint, ref, stamp, above))
			return reads_keeper(slot);
	}
	if (!engine->collector.plan.reads)
		return STMK_KEEPER_NONE;
	stmk_for_each_reader(reader, &engine->graph.readers, ref, stamp) {
		--*budget;
		node = stmk_node(&engine->graph, reader->node);
		if (node->flags & STMK_NODE_LIVE)
			return reads_keeper(engine->slots.by_id.at[node->slot]);
	}
	return STMK_KEEPER_NONE;
}

/* The slow part of stmk_plan_keeper(). */
u64 __stmk_plan_keeper(const struct stmk_engine *engine, u64 ref, u64 stamp, u64 above,
		       s64 *budget)
{
	const struct stmk_plan *plan = &engine->collector.plan;
	u64 as_of;
	u32 i;

	stmk_assert_locked(engine);
	if (max(stamp, above) > plan->clock)
		return STMK_KEEPER_FRESH;
	as_of = first_stamp_from(plan, stamp);
	if (as_of < above)
		return name_keeper(AS_OF, as_of, 0);
	if (above >= plan->blind_from)
		return name_keeper(BLIND, plan->blind_from, 0);
	*budget -= plan->followers.len / 8;
	for (i = 0; i < plan->followers.len; i++)
		if (follows(plan, &plan->followers.at[i], above, true) &&
		    !follows(plan, &plan->followers.at[i], stamp, false))
			return plan->followers.at[i].keeper;
	return find_reader(engine, ref, stamp, above, budget);
}
