// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The precedence graph: walks and pruning by themselves, then the reorderings that use them. */
#include "fixture.h"

/* A finished transaction; a writer if @stamp is not 0. */
static u32 add_node(struct kunit *test, u64 began, u64 stamp)
{
	struct stmk_graph *graph = &fx_region(test)->graph;
	struct stmk_node node;
	u32 cell;

	stmk_node_init(graph, &node, began, STMK_TX_REORDER, 1);
	node.stamp = stamp;
	node.end = stamp ?: began;
	KUNIT_ASSERT_EQ(test, stmk_graph_add_node(graph, &node, &cell), 0);
	if (stamp)
		KUNIT_ASSERT_EQ(test, stmk_graph_add_writer(graph, cell), 0);
	return cell;
}

static void add_edge(struct kunit *test, u32 from, u32 to)
{
	struct stmk_graph *graph = &fx_region(test)->graph;

	KUNIT_ASSERT_EQ(test, stmk_graph_add_edge(graph, from, to, STMK_EDGE_READ_WRITE, 1), 0);
}

static void walk_from(struct kunit *test, u32 origin, struct stmk_walk *walk)
{
	stmk_graph_sort(&fx_region(test)->graph);
	stmk_walk_start(&fx_region(test)->graph, walk, origin);
}

FX_LOCKED_TEST(real_time_edges_need_no_storage)
{
	const struct stmk_graph *graph;
	struct stmk_walk walk;
	u32 order, reader;

	for (order = STMK_REGION_REAL_TIME; order <= STMK_REGION_UNORDERED; order++) {
		graph = &fx_reopen(test, FX_BYTES, order)->graph;
		reader = add_node(test, 0, 0);
		add_edge(test, reader, add_node(test, 0, 1));
		add_node(test, 0, 2);
		add_node(test, 1, 3);
		walk_from(test, reader, &walk);
		KUNIT_EXPECT_EQ(test, graph->nr_edges, 1);
		KUNIT_EXPECT_TRUE(test, stmk_walk_has_writer(graph, &walk, 1));
		KUNIT_EXPECT_FALSE(test, stmk_walk_has_writer(graph, &walk, 2));
		KUNIT_EXPECT_EQ(test, stmk_walk_has_writer(graph, &walk, 3),
				order == STMK_REGION_REAL_TIME);
		KUNIT_EXPECT_FALSE(test, walk.cycle);
	}
}

FX_LOCKED_TEST(a_walk_ends_in_a_forged_cycle)
{
	u32 a = add_node(test, 0, 0), b = add_node(test, 0, 1), c = add_node(test, 0, 2);
	struct stmk_walk walk;

	add_edge(test, a, b);
	add_edge(test, b, c);
	add_edge(test, c, b);
	walk_from(test, a, &walk);
	KUNIT_EXPECT_FALSE(test, walk.cycle);
	walk_from(test, b, &walk);
	KUNIT_EXPECT_TRUE(test, walk.cycle);
}

FX_LOCKED_TEST(a_path_as_long_as_the_budget_takes_no_stack)
{
	u64 bytes = STMK_BUDGET_SHARE * FX_BYTES;
	struct stmk_graph *graph = &fx_reopen(test, bytes, STMK_REGION_UNORDERED)->graph;
	u32 origin = add_node(test, 0, 0), last = origin, cell, i;
	struct stmk_walk walk;
	struct stmk_node node;

	for (i = 1; i < STMK_BUDGET_NODES; i++, last = cell) {
		cell = add_node(test, 0, i);
		add_edge(test, last, cell);
	}
	walk_from(test, origin, &walk);
	KUNIT_EXPECT_TRUE(test, stmk_walk_has_writer(graph, &walk, STMK_BUDGET_NODES - 1));
	KUNIT_EXPECT_EQ(test, walk.steps, STMK_BUDGET_NODES);

	stmk_node_init(graph, &node, 0, STMK_TX_REORDER, 1);
	KUNIT_EXPECT_EQ(test, stmk_graph_add_node(graph, &node, &cell), -E2BIG);
}

FX_LOCKED_TEST(pruning_keeps_what_overlaps_a_window)
{
	struct stmk_graph *graph = &fx_region(test)->graph;
	u32 before = add_node(test, 0, 2), within = add_node(test, 3, 6);
	u32 after = add_node(test, 8, 9);
	struct stmk_log_entry read = { 1, 2 };
	struct stmk_windows windows = {};

	add_edge(test, before, within);
	add_edge(test, within, after);
	KUNIT_EXPECT_EQ(test, stmk_graph_add_read(graph, after, &read), 1);
	KUNIT_EXPECT_EQ(test, stmk_graph_add_read(graph, after, &read), 0);
	KUNIT_EXPECT_EQ(test, stmk_graph_add_read(graph, within, &read), 1);
	stmk_windows_add(&windows, 5, 7);
	stmk_graph_sort(graph);
	stmk_graph_prune(graph, &windows);
	/* There are two nodes and one read to free. */
	KUNIT_EXPECT_TRUE(test, stmk_graph_reap(graph, 0));
	KUNIT_EXPECT_TRUE(test, stmk_graph_reap(graph, 2));
	KUNIT_EXPECT_FALSE(test, stmk_graph_reap(graph, 1));

	KUNIT_EXPECT_EQ(test, graph->nodes.len, 1);
	KUNIT_EXPECT_EQ(test, graph->nr_edges, 0);
	KUNIT_EXPECT_EQ(test, stmk_graph_writer(graph, 2), 0);
	KUNIT_EXPECT_EQ(test, stmk_graph_writer(graph, 6), within);
	KUNIT_EXPECT_EQ(test, stmk_readers_next(&graph->readers, 1, 2, NULL)->node, within);
}

static void windows_merge_and_lose_no_stamp(struct kunit *test)
{
	struct stmk_windows windows = {};
	u64 i;

	stmk_windows_add(&windows, 1000, STMK_NEVER);
	for (i = 0; i < 2 * STMK_WINDOWS; i++)
		stmk_windows_add(&windows, 10 * i, 10 * i + 1);
	stmk_windows_add(&windows, 1, 4);
	KUNIT_EXPECT_EQ(test, windows.len, STMK_WINDOWS);
	KUNIT_EXPECT_EQ(test, windows.at[0].from, 0);
	KUNIT_EXPECT_EQ(test, windows.at[0].until, 10 * (STMK_WINDOWS + 1) + 1);
	for (i = 1; i < STMK_WINDOWS - 1; i++)
		KUNIT_EXPECT_EQ(test, windows.at[i].from, 10 * (STMK_WINDOWS + 1 + i));
	/* The one that is far from all the others stays apart. */
	KUNIT_EXPECT_EQ(test, windows.at[STMK_WINDOWS - 1].from, 1000);
}

/* A transaction that may reorder, and whose read of @ref has been overwritten. */
static struct stmk_slot *overtaken(struct kunit *test, u64 ref)
{
	struct stmk_slot *tx = fx_begin(test, STMK_TX_REORDER);

	fx_update(test, ref, fx_read(test, tx, ref) + 1);
	return tx;
}

static void an_overtaken_writer_commits_in_the_past(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);

	KUNIT_EXPECT_EQ(test, fx_commit(test, overtaken(test, x), FX_WRITE(y, 7)), 0);
	KUNIT_EXPECT_EQ(test, fx_region(test)->counts.reordered, 1);
	KUNIT_EXPECT_EQ(test, fx_get(test, y), 7);
}

static void a_write_goes_under_a_blind_one(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = overtaken(test, x);

	fx_set(test, y, 2);
	fx_collect(test);
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(y, 1)), 0);
	KUNIT_EXPECT_STREQ(test, fx_versions(test, y), "2 1 0");
}

static void a_finished_reader_closes_a_cycle(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = overtaken(test, x), *reader = fx_begin(test, STMK_TX_READ_ONLY);

	fx_read(test, reader, x);
	fx_read(test, reader, y);
	stmk_slot_close(reader);
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(y, 1)), -EAGAIN);
	KUNIT_EXPECT_EQ(test, fx_region(test)->counts.spare_aborts, 0);
}

static void nothing_is_reordered_across_a_snapshot(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = overtaken(test, x);

	stmk_slot_close(fx_begin(test, STMK_TX_SNAPSHOT));
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(y, 1)), -EAGAIN);
	KUNIT_EXPECT_EQ(test, fx_region(test)->counts.spare_aborts, 0);
}

static void a_budget_costs_a_spare_abort(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test);
	struct stmk_slot *tx = overtaken(test, x);

	fx_look(test);
	stmk_collect_all(fx_region(test), STMK_LOOK_STRICT);
	KUNIT_EXPECT_EQ(test, fx_commit(test, tx, FX_WRITE(y, 1)), -EAGAIN);
	KUNIT_EXPECT_EQ(test, fx_region(test)->counts.spare_aborts, 1);
}

static void a_reader_takes_a_later_write_that_does_not_follow_it(struct kunit *test)
{
	u64 x = fx_new(test), y = fx_new(test), z = fx_new(test);
	struct stmk_slot *early = fx_begin(test, STMK_TX_RESTART), *tx = overtaken(test, x);

	KUNIT_ASSERT_EQ(test, fx_commit(test, early, FX_WRITE(y, 1)), 0);
	fx_update(test, z, 1);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, y), 1);
	KUNIT_EXPECT_EQ(test, fx_read(test, tx, z), 0);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(real_time_edges_need_no_storage),
	KUNIT_CASE(a_walk_ends_in_a_forged_cycle),
	KUNIT_CASE(a_path_as_long_as_the_budget_takes_no_stack),
	KUNIT_CASE(pruning_keeps_what_overlaps_a_window),
	KUNIT_CASE(windows_merge_and_lose_no_stamp),
	KUNIT_CASE(an_overtaken_writer_commits_in_the_past),
	KUNIT_CASE(a_write_goes_under_a_blind_one),
	KUNIT_CASE(a_finished_reader_closes_a_cycle),
	KUNIT_CASE(nothing_is_reordered_across_a_snapshot),
	KUNIT_CASE(a_budget_costs_a_spare_abort),
	KUNIT_CASE(a_reader_takes_a_later_write_that_does_not_follow_it),
	{}
};

static struct kunit_suite graph_suite = {
	.name = "stmk_graph",
	.init = fx_init,
	.exit = fx_exit,
	.test_cases = cases,
};

kunit_test_suite(graph_suite);
