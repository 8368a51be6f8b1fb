// SPDX-License-Identifier: GPL-2.0
/* Runs random schedules through the engine and the model, and shrinks one that fails. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "schedule.h"
#include "test_region.h"

static const char *const sight_names[SEEN_KINDS] = {
	[SEEN_READ]		= "reads",
	[SEEN_OLD_READ]		= "reads of an old version",
	[SEEN_OVERTAKEN_READ]	= "reads of a new version by an overtaken transaction",
	[SEEN_LONG_CHAIN]	= "versions hidden only by a chain of four edges or more",
	[SEEN_STALE_READ]	= "reads of a stale ref",
	[SEEN_COMMIT]		= "commits that wrote",
	[SEEN_PAST_COMMIT]	= "commits in the past",
	[SEEN_PAST_BLIND_WRITE]	= "blind writes in the past",
	[SEEN_UNDER_FREE]	= "writes under a free",
	[SEEN_CYCLE]		= "commits refused for want of a placement",
	[SEEN_EXACT_GC]		= "collections with an exact count above zero",
	[SEEN_PAST_AFTER_GC]	= "commits in the past after a collection",
	[SEEN_PAST_WITHOUT_GC]	= "commits in the past before any collection",
	[SEEN_SPARE_ABORT]	= "spare aborts",
	[SEEN_OLDER_READ]	= "reads of an older version than was needed",
	[SEEN_NO_MEMORY]	= "calls that found no memory",
};

/* On failure, @history ends at the first step that went wrong. */
static bool agree(const struct schedule *schedule, struct schedule_rules *rules,
		  struct schedule *history, struct schedule_fault *fault)
{
	bool played = schedule_play(schedule, rules, history, fault);

	if (schedule_verify(history, rules, fault) && played)
		return true;
	history->count = fault->step + 1;
	return false;
}

/*
 * Removes the step @cut, with its whole transaction if @whole, provided that the schedule still
 * fails without it.
 */
static bool try_cut(struct schedule *schedule, struct schedule_rules *rules, int cut, bool whole)
{
	struct schedule shorter = { .order = schedule->order, .seed = schedule->seed }, history;
	const struct step *gone = &schedule->steps[cut];
	struct schedule_fault fault;

	for (int i = 0; i < schedule->count; i++) {
		struct step step = schedule->steps[i];

		if (i == cut || (whole && step.kind != STEP_GC && step.tx == gone->tx))
			continue;
		if (whole && step.on == gone->tx)
			step.on = gone->on;
		shorter.steps[shorter.count++] = step;
	}
	if (agree(&shorter, rules, &history, &fault))
		return false;
	*schedule = shorter;
	return true;
}

static void shrink(struct schedule *schedule, struct schedule_rules *rules)
{
	int before;

	do {
		before = schedule->count;
		for (int i = schedule->count - 1; i >= 0; i--)
			if (i < schedule->count)
				try_cut(schedule, rules, i, schedule->steps[i].kind == STEP_BEGIN);
	} while (schedule->count < before);
}

static void explain(struct schedule *schedule, struct schedule_rules rules, uint64_t seed)
{
	const char *dir = getenv("TMPDIR");
	struct schedule_fault fault = {};
	struct schedule history;
	char path[4096];
	FILE *file;

	printf("# this fails; repeat it with STMK_TEST_SEED=%" PRIu64 "\n", seed);
	fflush(stdout);
	shrink(schedule, &rules);
	agree(schedule, &rules, &history, &fault);
	schedule_print(&history, "#   ", stdout);
	printf("# %s\n", fault.text);

	snprintf(path, sizeof(path), "%s/stmk-%" PRIu64 ".hist", dir ? dir : "/tmp", seed);
	file = fopen(path, "wx");
	if (file) {
		fprintf(file, "# What the engine answered: %s.\n", fault.text);
		schedule_print(&history, "", file);
		if (!fclose(file))
			printf("# saved as %s\n", path);
	}
	fflush(stdout);
}

bool schedule_check(const struct schedule *schedule, struct schedule_rules *rules)
{
	struct schedule_fault fault = {};
	struct schedule history;

	if (agree(schedule, rules, &history, &fault))
		return true;
	schedule_print(&history, "#   ", stdout);
	printf("# %s\n", fault.text);
	fflush(stdout);
	return false;
}

unsigned long schedule_count(unsigned long usual)
{
	const char *text = getenv("STMK_TEST_SCHEDULES");

	return text && *text ? strtoul(text, NULL, 0) : test_scale(usual);
}

bool schedule_compare(struct schedule_rules *rules, uint64_t seed, unsigned long count)
{
	struct schedule schedule, history;
	struct schedule_fault fault;

	for (unsigned long i = 0; i < count; i++) {
		schedule_generate(&schedule, seed + i);
		if (!agree(&schedule, rules, &history, &fault)) {
			explain(&schedule, *rules, seed + i);
			return false;
		}
	}
	printf("# %9lu schedules agree, with\n", count);
	return true;
}

bool schedule_report(const struct schedule_rules *rules, enum schedule_sight end)
{
	bool all = true;

	for (int i = 0; i < SEEN_KINDS; i++) {
		if (i < end || rules->seen[i])
			printf("# %9lu %s\n", rules->seen[i], sight_names[i]);
		if (i < end && !rules->seen[i])
			all = false;
	}
	fflush(stdout);
	return all;
}
