// SPDX-License-Identifier: MIT
/* The notation's words, and scripts to and from files. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../command.h"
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

void complain_of_input(const char *path, const struct input_error *error)
{
	if (error->line)
		complain("%s:%u:%u: %s", path, error->line, error->column, error->cause);
	else
		complain("%s: %s", path, error->cause);
}

static int load_fd(int fd, struct script *script, struct input_error *error)
{
	size_t size = 0, room = 0;
	char *data = NULL;
	struct stat st;
	ssize_t got;
	int ret;

	/* script_parse() refuses by the size alone, so a huge file need not be read. */
	if (!fstat(fd, &st) && S_ISREG(st.st_mode) && (size_t)st.st_size > SCRIPT_MAX_BYTES)
		return script_parse("", st.st_size, script, error);
	do {
		if (size == room) {
			room = room < SCRIPT_MAX_BYTES ? 2 * room ?: 4096 : room + 1;
			data = xreallocarray(data, room, 1);
		}
		got = read(fd, data + size, room - size);
		if (got > 0)
			size += got;
	} while ((got > 0 && size <= SCRIPT_MAX_BYTES) || (got < 0 && errno == EINTR));

	if (got < 0)
		ret = input_fail(error, 0, 0, "%s", strerror(errno));
	else
		ret = script_parse(data, size, script, error);
	free(data);
	return ret;
}

int script_load(const char *path, struct script *script, struct input_error *error)
{
	int fd, ret;

	if (!strcmp(path, "-"))
		return load_fd(STDIN_FILENO, script, error);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return input_fail(error, 0, 0, "%s", strerror(errno));
	ret = load_fd(fd, script, error);
	close(fd);
	return ret;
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
