// SPDX-License-Identifier: GPL-2.0
/* What the parser takes, and what it says of the rest. */
#include <uchar.h>

#include <kselftest_harness.h>

#include "common/escape.h"
#include "history/script.h"
#include "test_region.h"

#define PLAIN "r1(x,0) w1(x,-5) c1 "

/* The events as they print, or the error. It lasts until the next call. */
static const char *parse_bytes(const void *data, size_t size)
{
	struct input_error error;
	struct script script;
	static char out[4096];
	FILE *file;

	out[0] = '\0';
	file = fmemopen(out, sizeof(out), "w");
	if (script_parse(data, size, &script, &error))
		fprintf(file, "%u:%u: %s", error.line, error.column, error.cause);
	for (uint32_t i = 0; i < script.nr_events; i++) {
		script_put_event(file, &script, &script.events[i]);
		fputc(' ', file);
	}
	fclose(file);
	script_free(&script);
	return out;
}

static const char *parse(const char *text)
{
	return parse_bytes(text, strlen(text));
}

static const char *parse_utf16(const char16_t *text, bool big_endian)
{
	unsigned char bytes[256];
	size_t size = 0;

	for (; *text; text++, size += 2) {
		bytes[size + big_endian] = *text;
		bytes[size + !big_endian] = *text >> 8;
	}
	return parse_bytes(bytes, size);
}

#define MORE_EVENTS "b2(read-only,on=1) r2(x,A) b3(on=2) w3(x,-9223372036854775808) c3(A) b0 a0 "

static const char every_event[] =
	"b1(reorder) r1(x,5) r1(y) w1(y,9223372036854775807) c1(?) c1 gc gc(2) "
	MORE_EVENTS;

TEST(events_print_as_they_were_written)
{
	EXPECT_STREQ(every_event, parse(every_event));
}

TEST(spellings)
{
	static const char *const texts[] = {
		"R1(x,0) W1(X,-5) C1",
		"r_1(x, 0), w_1( x , -5 ), c_1,",
		"r1[x,0]w1[x,-5]c1",
		"r_{1}(x,+0) w1 (x,\n-5)\tc01",
		"# caf\xe9\r\nr1(x,0)\r\nw1(x,-5) # c2\rc1\r\n",
		"\xef\xbb\xbfr1(x,0)\n\xef\xbb\xbfw1(x,-5) c1",
		"r\u2081(x,0)\u00a0w\u2081(x,\u22125) c\u2081",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		EXPECT_STREQ(PLAIN, parse(texts[i]));
	EXPECT_STREQ("b1(read-only) r1(\u03b1,A) ",
		     parse("ORDER(Real_Time) B1[READ_ONLY] R1(\u03b1,a)"));
}

TEST(utf16)
{
	for (int big = 0; big < 2; big++) {
		EXPECT_STREQ(PLAIN, parse_utf16(u"\ufeffr1(x,0)\r\nw1(x,-5) c1", big));
		EXPECT_STREQ(PLAIN, parse_utf16(u"" PLAIN, big));
		EXPECT_STREQ("r1(\U0001d465,0) ", parse_utf16(u"r1(\U0001d465,0)", big));
		EXPECT_STREQ("2:4: this is not valid UTF-16; save the file as UTF-8",
			     parse_utf16(u"\ufeffc1\r\nc2 \xd800", big));
	}
	EXPECT_STREQ("1:1: this is UTF-32; save the file as UTF-8", parse_bytes("\xff\xfe\0\0", 4));
}

TEST(errors_have_line_column_and_cause)
{
	static const char *const cases[][2] = {
		{ "c1\r\n\r\n  x1", "3:3: 'x' is not an event" },
		{ "r1(\u03b1,0) $", "1:9: expected an event such as r1(x,0), found '$'" },
		{ "c1 \033[2J", "1:4: expected an event such as r1(x,0), found a terminal" },
		{ "c1 \a", "1:4: expected an event such as r1(x,0), found U+0007" },
		{ "r1(\xe9,0)", "1:4: this is not valid UTF-8" },
		{ "r(x,0)", "1:2: expected a transaction's number" },
		{ "r1(x,0", "1:7: expected ')', but the file ends" },
		{ "r1(x,0\nc1", "1:7: expected ')', but the line ends" },
		{ "r1[x,0)", "1:7: expected ']'" },
		{ "r1(5,x)", "1:4: expected an object's name" },
		{ "w1(x)", "1:5: expected ',' and a value" },
		{ "w1(x,A)", "1:6: expected an integer" },
		{ "w1(x,1.5)", "1:7: expected ')'" },
		{ "w1(x,1,000)", "1:7: expected ')'" },
		{ "w1(x,9223372036854775808)", "1:6: this number does not fit" },
		{ "c1(5)", "1:4: expected A or ?" },
		{ "c1 r1(x,0)", "1:4: T1 has already committed" },
		{ "r1(x,A) c1", "1:9: T1 has already aborted" },
		{ "r1(x,0) b1", "1:9: T1 has already begun" },
		{ "c1(?) w1(x,1)", "1:7: T1 has asked to commit" },
		{ "c1(?) c1(?)", "1:7: T1 has already asked" },
		{ "b1(fast)", "1:4: 'fast' is not a mode" },
		{ "b1(auto,restart)", "1:9: a transaction has only one mode" },
		{ "b1(on=1)", "1:4: T1 has no handle yet" },
		{ "c1 b2(on=1) b3(on=1)", "1:16: T2 still runs on that handle" },
		{ "c1 b2(on=1,on=1)", "1:12: a transaction has only one handle" },
		{ "c1 order(none)", "1:4: order(...) may stand only once" },
		{ "order(some)", "1:7: 'some' is not an order" },
		{ "gc(-1)", "1:4: expected a count" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char *start = strndup(parse(cases[i][0]), strlen(cases[i][1]));

		EXPECT_STREQ(cases[i][1], start);
		free(start);
	}
}

TEST(limits)
{
	char *text = xasprintf("r1(x%0*d,0)", SCRIPT_MAX_NAME, 0);

	EXPECT_STREQ("1:4: a name may have at most 255 bytes", parse(text));
	EXPECT_STREQ("0:0: too large: a file may have at most 64 MiB",
		     parse_bytes("", SCRIPT_MAX_BYTES + 1));
	EXPECT_STREQ("", parse_bytes(NULL, 0));
	free(text);
}

/* Damaged text is refused with a place, or else prints in a form that parses to the same. */
TEST(damaged_text)
{
	uint64_t random = test_seed();

	for (int round = 0; round < 20000; round++) {
		size_t size = 1 + test_below(&random, strlen(every_event));
		char *text = memcpy(malloc(size), every_event, size), *printed;

		text[test_below(&random, size)] = test_random(&random);
		printed = strdup(parse_bytes(text, size));
		if (printed[0] < '1' || printed[0] > '9')
			ASSERT_STREQ(printed, parse(printed));
		free(printed);
		free(text);
	}
}

static const char *escaped(void (*put)(FILE *out, const char *text), const char *text)
{
	static char out[256];
	FILE *file = fmemopen(out, sizeof(out), "w");

	put(file, text);
	fclose(file);
	return out;
}

TEST(users_text_stays_text)
{
	const char *text = "\"\\&\n\xff\u00e9\xc2\x9b";

	EXPECT_STREQ("\"\\\\&\\x0a\\xff\u00e9\\xc2\\x9b", escaped(put_text, text));
	EXPECT_STREQ("\"\\\"\\\\&\\u000a\\udcff\u00e9\\u009b\"", escaped(put_json, text));
	EXPECT_STREQ("\\\"\\\\\\\\&amp;\\\\x0a\\\\xff\u00e9\\\\xc2\\\\x9b", escaped(put_dot, text));
}

TEST_HARNESS_MAIN
