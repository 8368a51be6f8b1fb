// SPDX-License-Identifier: GPL-2.0
/* The pictures of stmkctl graph and replay --dot. */
#include <kselftest_harness.h>
#include <stmk.h>

#include "history/draw.h"
#include "test_region.h"

static char dot[1 << 16];

static void print_picture(struct picture *picture)
{
	FILE *out = fmemopen(dot, sizeof(dot), "w");

	picture_put(out, picture, "title");
	fclose(out);
	picture_free(picture);
}

static void draw_now(struct stmk_region *region, uint32_t step, void *last)
{
	struct picture picture = {};

	if (step == *(uint32_t *)last && !draw_region(region, &picture))
		print_picture(&picture);
}

/* Leaves in dot[] the whole run's graph, or unless @whole the region's after the last step. */
static int draw(const char *text, bool whole)
{
	struct replay_options options = { .local = test_is_local(), .after_step = draw_now };
	struct picture picture = {};
	struct input_error error;
	struct event *happened;
	struct script script;
	uint32_t last;
	int ret;

	if (script_parse(text, strlen(text), &script, &error))
		return -1;
	last = script.nr_events - 1;
	options.arg = &last;
	options.mode = MODE_RESTART;
	happened = xcalloc(script.nr_events, sizeof(*happened));
	ret = whole ? draw_replay(&script, &options, happened, &picture, &error) :
		      replay(&script, &options, happened, &error);
	if (whole)
		print_picture(&picture);
	free(happened);
	script_free(&script);
	return ret;
}

static int count(const char *part)
{
	int found = 0;

	for (const char *at = dot; (at = strstr(at, part)); at++)
		found++;
	return found;
}

#define EXPECT_COUNT(times, part) \
	({ EXPECT_EQ(times, count(part)) TH_LOG("%s", dot); })

TEST(a_commit_in_the_past)
{
	ASSERT_EQ(0, draw("b1(reorder) r1(x) w2(x,1) w2(y,1) c2 w1(y,2) c1 r3(y) r3(x) a3", true));
	EXPECT_STREQ("digraph precedence {\n\trankdir=LR;\n\tnode [shape=box];\n"
		     "\tlabel=\"title\";\n"
		     "\tn0 [label=\"T1, reorder\\nr1(x,0)\\nw1(y,2)\\nc1\"];\n"
		     "\tn1 [label=\"T2, restart\\nw2(x,1)\\nw2(y,1)\\nc2\"];\n"
		     "\tn2 [label=\"T3, restart\\nr3(y,1)\\nr3(x,1)\\na3\", style=dashed];\n"
		     "\tn0 -> n1 [label=\"rw(x)\\nww(y)\", color=red, fontcolor=red];\n"
		     "\tn0 -> n2 [label=\"real-time\", style=dotted];\n"
		     "\tn1 -> n2 [label=\"wr(x)\\nwr(y)\\nreal-time\"];\n}\n", dot);
}

TEST(each_order_has_its_edges)
{
	ASSERT_EQ(0, draw("c7 c5 b6(on=7) c6", true));
	EXPECT_COUNT(1, "n1 [label=\"T5,");
	EXPECT_COUNT(2, "->");
	EXPECT_COUNT(0, "n0 -> n2");
	ASSERT_EQ(0, draw("order(handle) c7 c5 b6(on=7) c6", true));
	EXPECT_COUNT(1, "->");
	EXPECT_COUNT(1, "n0 -> n2 [label=\"handle\"");
	ASSERT_EQ(0, draw("order(none) c7 c5 b6(on=7) c6", true));
	EXPECT_COUNT(0, "->");
}

TEST(long_labels_are_cut)
{
	ASSERT_EQ(0, draw("r1(a) r1(a) r1(b) r1(c) r1(d) r1(e) r1(f) r1(g) r1(h) r1(i)\n"
			  "w2(a,1) w2(b,1) w2(c,1) w2(d,1) w2(e,1) w2(f,1) c2 a1", true));
	EXPECT_COUNT(1, "r1(g,0)\\n...\\na1\"");
	EXPECT_COUNT(1, "\"rw(a)\\nrw(b)\\nrw(c)\\nrw(d)\\n...\"");
}

TEST(a_history_with_no_transaction)
{
	ASSERT_EQ(0, draw("gc", true));
	EXPECT_COUNT(1, "digraph");
	EXPECT_COUNT(0, "n0");
}

TEST(a_region_keeps_what_a_live_reader_precedes)
{
	const char *text = "b1(read-only) r1(x) b2(reorder) r2(z) w3(z,1) w3(y,1) c3\n"
			   "w2(x,2) w2(y,2) c2 r4(x)";
	char *ended = xasprintf("%s c4 c1", text);

	ASSERT_EQ(0, draw(text, false));
	EXPECT_COUNT(1, "read-only\\nbegan at 1\\nlive\", style=dashed");
	EXPECT_COUNT(1, "restart\\nbegan at 1\\ncommitted at 2\"]");
	EXPECT_COUNT(1, "reorder\\nbegan at 1\\ncommitted at 3\"]");
	EXPECT_COUNT(2, "rw(ref 0x");
	EXPECT_COUNT(1, "color=red, fontcolor=red");
	EXPECT_COUNT(2, "real-time");
	ASSERT_EQ(0, draw(ended, false));
	EXPECT_COUNT(0, "pid");
	free(ended);
}

TEST(a_graph_that_takes_a_second_call)
{
	char *text = xasprintf("order(none) b1(read-only) r1(x)");

	for (int i = 2; i <= 301; i++) {
		char *longer = xasprintf("%s w%d(x,1) c%d", text, i, i);

		free(text);
		text = longer;
	}
	ASSERT_EQ(0, draw(text, false));
	EXPECT_EQ(300, count("committed at"));
	EXPECT_EQ(299, count("ww(ref"));
	free(text);
}

TEST_HARNESS_MAIN
