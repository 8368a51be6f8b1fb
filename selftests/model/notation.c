// SPDX-License-Identifier: GPL-2.0
/* Schedules as text. It reads the project's own files; stmkctl has the forgiving parser. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "schedule.h"

#define COUNT(array) ((int)(sizeof(array) / sizeof(*(array))))

static const char object_names[MODEL_OBJECTS + 1] = "xyzuvwstpqghmn";

static const char *const order_names[] = {
	[STMK_ORDER_REAL_TIME] = "real-time",
	[STMK_ORDER_HANDLE] = "handle",
	[STMK_ORDER_NONE] = "none",
};

static const char *const mode_names[] = {
	[STMK_RESTART] = "restart",
	[STMK_REORDER] = "reorder",
	[STMK_READ_ONLY] = "read-only",
	[STMK_SNAPSHOT] = "snapshot",
};

static int find_name(const char *const *names, int count, const char *name)
{
	for (int i = 0; name && i < count; i++)
		if (names[i] && !strcmp(names[i], name))
			return i;
	return -1;
}

static bool parse_answer(struct step *step, const char *text)
{
	char *end;

	if (!strcmp(text, "A")) {
		step->error = -EAGAIN;
		return true;
	}
	if (*text == 'E')
		step->error = -strtol(text + 1, &end, 10);
	else
		step->value = strtoll(text, &end, 10);
	return !*end;
}

/* @word is an event's letter and number; what it has in brackets is still in strtok(). */
static bool parse_step(struct step *step, const char *word)
{
	const char *arg = strtok(NULL, ",)"), *name;
	int mode;

	*step = (struct step){ .kind = *word, .on = -1 };
	if (!strcmp(word, "gc")) {
		step->value = -1;
		return !arg || parse_answer(step, arg);
	}
	if (!strchr("brlwmnficake", *word) || sscanf(word + 1, "%d", &step->tx) != 1 ||
	    step->tx < 0 || step->tx >= MODEL_SETUP)
		return false;

	switch (step->kind) {
	case STEP_BEGIN:
		mode = find_name(mode_names, COUNT(mode_names), arg);
		step->mode = mode;
		arg = strtok(NULL, ",)");
		if (arg && (sscanf(arg, "on=%d", &step->on) != 1 || step->on >= MODEL_SETUP))
			return false;
		return mode >= 0;
	case STEP_COMMIT:
	case STEP_ABORT:
	case STEP_CLOSE:
	case STEP_EMPTY:
		return !arg || parse_answer(step, arg);
	default:
		name = arg && !arg[1] ? strchr(object_names, *arg) : NULL;
		if (!name)
			return false;
		step->object = name - object_names;
		while ((arg = strtok(NULL, ",)")))
			if (!parse_answer(step, arg))
				return false;
		return true;
	}
}

bool schedule_parse(struct schedule *schedule, FILE *file)
{
	char word[64];

	schedule->order = STMK_ORDER_REAL_TIME;
	schedule->seed = 0;
	schedule->spare_aborts = 0;
	schedule->count = 0;
	while (fscanf(file, "%63s", word) == 1) {
		if (*word == '#') {
			while (!strchr("\n", getc(file)) && !feof(file))
				;
		} else if (!strtok(word, "(")) {
			return false;
		} else if (!strcmp(word, "order")) {
			int order = find_name(order_names, COUNT(order_names), strtok(NULL, ")"));

			if (order < 0)
				return false;
			schedule->order = order;
		} else if (schedule->count == SCHEDULE_STEPS ||
			   !parse_step(&schedule->steps[schedule->count++], word)) {
			return false;
		}
	}
	return true;
}

static void print_error(int error, FILE *file)
{
	if (error == -EAGAIN)
		fputs("A", file);
	else
		fprintf(file, "E%d", -error);
}

static void print_access(const struct step *step, FILE *file)
{
	bool reads = step->kind == STEP_READ || step->kind == STEP_LONG_READ;

	fprintf(file, "(%c", object_names[step->object]);
	if (reads ? !step->error : step->kind != STEP_FREE)
		fprintf(file, ",%" PRId64, step->value);
	if (step->error) {
		fputs(",", file);
		print_error(step->error, file);
	}
	fputs(")", file);
}

void schedule_print_step(const struct step *step, FILE *file)
{
	if (step->kind == STEP_GC) {
		fputs("gc", file);
		if (step->value >= 0)
			fprintf(file, "(%" PRId64 ")", step->value);
		return;
	}

	fprintf(file, "%c%d", step->kind, step->tx);
	switch (step->kind) {
	case STEP_BEGIN:
		fprintf(file, "(%s", mode_names[step->mode]);
		if (step->on >= 0)
			fprintf(file, ",on=%d", step->on);
		fputs(")", file);
		break;
	case STEP_COMMIT:
	case STEP_ABORT:
	case STEP_CLOSE:
	case STEP_EMPTY:
		if (step->error) {
			fputs("(", file);
			print_error(step->error, file);
			fputs(")", file);
		}
		break;
	default:
		print_access(step, file);
	}
}

void schedule_print(const struct schedule *schedule, const char *prefix, FILE *file)
{
	bool fresh_line = true;

	fprintf(file, "%sorder(%s)", prefix, order_names[schedule->order]);
	for (int i = 0; i < schedule->count; i++) {
		if (fresh_line)
			fprintf(file, "\n%s", prefix);
		else
			fputs(" ", file);
		schedule_print_step(&schedule->steps[i], file);
		fresh_line = schedule->steps[i].kind == STEP_COMMIT;
	}
	fputs("\n", file);
}
