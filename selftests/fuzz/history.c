// SPDX-License-Identifier: GPL-2.0
/* libFuzzer on the parser of histories, and on the judge and the reports behind it. */
#include <stdlib.h>
#include <string.h>

#include "history/report.h"

#define BUDGET	20000

/* Gives the events as they print. The caller frees the text. */
static char *print(const struct script *script)
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	for (uint32_t i = 0; i < script->nr_events; i++) {
		script_put_event(out, script, &script->events[i]);
		fputc(' ', out);
	}
	fclose(out);
	return text;
}

static void check_that_it_parses_as_it_prints(const struct script *script)
{
	char *first = print(script), *second;
	struct input_error error;
	struct script again;

	if (script->nr_events) {
		if (script_parse(first, strlen(first), &again, &error))
			abort();
		second = print(&again);
		if (strcmp(first, second))
			abort();
		free(second);
		script_free(&again);
	}
	free(first);
}

static void judge_and_report(const struct script *script, enum criterion criterion)
{
	static FILE *sink;
	struct input_error error;
	struct verdict verdict;
	struct history h;

	if (history_from_script(script, &h, &error))
		return;
	sink = sink ?: fopen("/dev/null", "w");
	judge(&h, criterion, BUDGET, &verdict);
	report_text(sink, "input", &h, &verdict);
	report_json(sink, "input", &h, &verdict);
	report_dot(sink, "input", &h, &verdict);
	verdict_free(&verdict);
	history_free(&h);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input_error error = {};
	struct script script;

	if (script_parse(data, size, &script, &error)) {
		/* A refusal has a cause, which cannot drive a terminal. */
		if (!error.cause[0] || strpbrk(error.cause, "\033\n\r\b"))
			abort();
		return 0;
	}
	check_that_it_parses_as_it_prints(&script);
	for (int criterion = 0; criterion < NR_CRITERIA; criterion++)
		judge_and_report(&script, criterion);
	script_free(&script);
	return 0;
}
