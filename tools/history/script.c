// SPDX-License-Identifier: MIT
/* The words of the notation, and the printing of events. parse.c reads scripts. */
#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

#include "script.h"

const char *const order_names[NR_ORDERS] = { "real-time", "handle", "none" };
const char *const mode_names[NR_MODES] = {
	"auto", "restart", "reorder", "rollback", "forward", "read-only", "snapshot",
};

static bool same_word(const char *word, const char *name)
{
	for (; *name; name++) {
		if (*name == '-')
			word += *word == '-' || *word == '_';
		else if (tolower((unsigned char)*word++) != *name)
			return false;
	}
	return !*word;
}

int find_word(const char *word, const char *const *names, int count)
{
	for (int i = 0; i < count; i++)
		if (same_word(word, names[i]))
			return i;
	return -1;
}

int input_fail(struct input_error *error, uint32_t line, uint32_t column, const char *format, ...)
{
	va_list args;

	error->line = line;
	error->column = column;
	va_start(args, format);
	vsnprintf(error->cause, sizeof(error->cause), format, args);
	va_end(args);
	return -1;
}

void script_free(struct script *script)
{
	for (uint32_t i = 0; i < script->nr_objects; i++)
		free(script->objects[i]);
	free(script->objects);
	free(script->txs);
	free(script->events);
	*script = (struct script){};
}

static void put_begin(FILE *out, const struct script *script, const struct script_tx *tx)
{
	bool mode = tx->mode != MODE_UNSTATED;

	if (mode)
		fprintf(out, "(%s", mode_names[tx->mode]);
	if (tx->on != NIL)
		fprintf(out, "%con=%" PRIu64, mode ? ',' : '(', script->txs[tx->on].number);
	if (mode || tx->on != NIL)
		fputc(')', out);
}

void script_put_event(FILE *out, const struct script *script, const struct event *event)
{
	if (event->kind == EVENT_GC) {
		fputs("gc", out);
		if (event->answer == ANSWER_GIVEN)
			fprintf(out, "(%" PRId64 ")", event->value);
		return;
	}
	fprintf(out, "%c%" PRIu64, "brwca"[event->kind], script->txs[event->tx].number);
	switch (event->kind) {
	case EVENT_BEGIN:
		put_begin(out, script, &script->txs[event->tx]);
		break;
	case EVENT_READ:
	case EVENT_WRITE:
		/* The parser lets nothing into a name that would need escaping. */
		fprintf(out, "(%s", script->objects[event->object]);
		if (event->answer == ANSWER_GIVEN)
			fprintf(out, ",%" PRId64, event->value);
		fputs(event->answer == ANSWER_REFUSED ? ",A)" : ")", out);
		break;
	case EVENT_COMMIT:
		if (event->answer != ANSWER_GIVEN)
			fputs(event->answer == ANSWER_REFUSED ? "(A)" : "(?)", out);
		break;
	}
}
