// SPDX-License-Identifier: GPL-2.0
/* The papers' scenarios give their answers, and replay notices when a history does not. */
#include <glob.h>

#include <kselftest_harness.h>

#include "history/replay.h"
#include "test_region.h"

/* The history that happened, or the error. */
static char happened_text[4096];

static int play(struct script *script, enum mode mode)
{
	struct replay_options options = { .local = test_is_local(), .mode = mode };
	struct event *happened = xcalloc(script->nr_events, sizeof(*happened));
	FILE *out = fmemopen(happened_text, sizeof(happened_text), "w");
	struct input_error error;
	int differences = replay(script, &options, happened, &error);

	if (differences < 0)
		fprintf(out, "%u:%u: %s", error.line, error.column, error.cause);
	for (uint32_t i = 0; differences >= 0 && i < script->nr_events; i++) {
		if (happened[i].kind == EVENT_SKIPPED)
			continue;
		fputs(i ? " " : "", out);
		script_put_event(out, script, &happened[i]);
	}
	fclose(out);
	free(happened);
	script_free(script);
	return differences;
}

static int play_text(const char *text, enum mode mode)
{
	struct input_error error;
	struct script script;

	return script_parse(text, strlen(text), &script, &error) ? -2 : play(&script, mode);
}

TEST(scenarios)
{
	glob_t files;

	ASSERT_EQ(0, glob("scenarios/*.hist", 0, NULL, &files))
		TH_LOG("run this in selftests/");
	for (size_t i = 0; i < files.gl_pathc; i++) {
		struct input_error error;
		struct script script;

		ASSERT_EQ(0, script_load(files.gl_pathv[i], &script, &error))
			TH_LOG("%s: %s", files.gl_pathv[i], error.cause);
		EXPECT_EQ(0, play(&script, MODE_AUTO))
			TH_LOG("%s: %s", files.gl_pathv[i], happened_text);
	}
	globfree(&files);
}

TEST(open_answers_are_filled_in)
{
	EXPECT_EQ(0, play_text("w1(x,-5) r1(x) c1 r2(x) a2 gc", MODE_AUTO));
	EXPECT_STREQ("w1(x,-5) r1(x,-5) c1 r2(x,-5) a2 gc(0)", happened_text);
}

TEST(each_wrong_answer_counts)
{
	EXPECT_EQ(4, play_text("r1(x,1) c1(A) r2(x,A) gc(1)", MODE_AUTO));
	EXPECT_STREQ("r1(x,0) c1 r2(x,0) gc(0)", happened_text);
}

TEST(a_refused_read_ends_its_transaction)
{
	const char *text = "r1(x,0) w2(x,1) w2(y,1) c2 r1(y) r1(x,0) c1";

	EXPECT_EQ(2, play_text(text, MODE_RESTART));
	EXPECT_STREQ("r1(x,0) w2(x,1) w2(y,1) c2 r1(y,A)", happened_text);
}

TEST(a_handle_is_reused_even_if_the_refusal_did_not_come)
{
	EXPECT_EQ(1, play_text("w1(x,1) r1(y,A) b2(on=1) r2(x,0) c2", MODE_AUTO));
	EXPECT_STREQ("w1(x,1) r1(y,0) b2(on=1) r2(x,0) c2", happened_text);
}

TEST(a_commit_takes_place_when_it_is_asked_for)
{
	EXPECT_EQ(0, play_text("w1(x,1) c1(?) r2(x,1) c1 w3(x,2) c3(?) r4(x,2)", MODE_AUTO));
}

TEST(a_reader_cannot_commit_a_write)
{
	EXPECT_EQ(0, play_text("b1(read-only) w1(x,1) c1(A) r2(x,0)", MODE_AUTO));
}

TEST(a_step_that_the_engine_cannot_take_is_an_error)
{
	EXPECT_EQ(-1, play_text("b1(auto) c1\n r2(x)", NR_MODES));
	EXPECT_NE(NULL, strstr(happened_text, "2:2: the engine cannot take this step"));
}

TEST(rollback_is_refused_by_name)
{
	EXPECT_EQ(-1, play_text("c1 b2(rollback)", MODE_AUTO));
	EXPECT_STREQ("1:4: rollback cannot be replayed: it needs a body", happened_text);
}

TEST(forwarded_values_show)
{
	EXPECT_EQ(0, play_text("r1(x,0) w1(x,1) r2(x,1) w2(x,2) c1 c2 r3(x,2)", MODE_FORWARD));
}

TEST_HARNESS_MAIN
