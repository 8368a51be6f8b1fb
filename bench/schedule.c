// SPDX-License-Identifier: GPL-2.0
/*
 * Decides which systems a workload runs on, and with how many workers. The systems take turns
 * within each repeat, so that the machine's noise falls on all alike.
 */
#include <stdio.h>
#include <stdlib.h>

#include "harness/bench.h"

struct entry {
	struct subject subject;
	bool workers[WORKERS_MAX + 1];
};

static bool can_run(const struct workload *workload, const struct system *system)
{
	const struct lineup *lineup;

	if (system->bare && options.setting != SETTING_MODEL)
		return false;
	if (workload->ops == &lock_ops && options.setting != SETTING_MODEL)
		return false;
	for (lineup = workload->lineups; lineup->systems; lineup++)
		if (list_has(lineup->systems, system->name))
			return true;
	/* A mode of stmk that is not in the workload's lineups still runs if --systems names it. */
	return options.systems && system->is_stmk && workload->group != GROUP_BASE;
}

static bool add_workers(struct entry *entry, const char *list)
{
	char item[16];

	while (list_next(&list, item, sizeof(item)))
		entry->workers[atoi(item)] = true;
	return true;
}

static bool choose(struct entry *entry)
{
	const struct workload *workload = entry->subject.workload;
	const struct system *system = entry->subject.system;
	const struct lineup *lineup;
	bool usual = false;

	if (!can_run(workload, system) ||
	    (options.systems && !list_has(options.systems, system->name)))
		return false;
	if (options.workers)
		return add_workers(entry, options.workers);
	for (lineup = workload->lineups; lineup->systems; lineup++)
		if (list_has(lineup->systems, system->name))
			usual = add_workers(entry, lineup->workers);
	return usual || add_workers(entry, workload->lineups->workers);
}

static void announce(const struct subject *subject)
{
	snprintf(doing, sizeof(doing), "%s on %s", subject->workload->name, subject->system->name);
}

static void create(struct subject *subject)
{
	announce(subject);
	if (subject->system->is_stmk)
		subject->region = region_open();
	if (subject->workload->ops->create)
		subject->workload->ops->create(subject);
}

static void destroy(struct subject *subject)
{
	announce(subject);
	if (subject->workload->ops->destroy)
		subject->workload->ops->destroy(subject);
	free(subject->state);
	stmk_close(subject->region);
}

static void take_turns(struct entry *entries, struct entry *end,
		       void (*run)(struct subject *subject, unsigned int nr_workers))
{
	unsigned int repeat, n;
	struct entry *entry;

	for (repeat = 0; repeat < options.repeats; repeat++) {
		for (n = 1; n <= WORKERS_MAX; n++) {
			for (entry = entries; entry < end; entry++) {
				if (!entry->workers[n])
					continue;
				announce(&entry->subject);
				run(&entry->subject, n);
			}
		}
	}
}

/* Returns whether the options left anything to run. */
bool run_workload(const struct workload *workload)
{
	struct entry *entries, *end, *entry;
	const struct system *system;
	unsigned int n;

	for_each_system(system)
		;
	entries = allocate(system - systems, sizeof(*entries));
	end = entries;
	for_each_system(system) {
		end->subject = (struct subject){ .workload = workload, .system = system };
		if (choose(end))
			create(&end++->subject);
	}

	take_turns(entries, end, measure);
	/* These runs come last, so that what they do to the data cannot affect the speeds. */
	take_turns(entries, end, measure_holds);

	for (entry = entries; entry < end; entry++)
		destroy(&entry->subject);
	doing[0] = 0;
	scratch_clear();
	n = end - entries;
	free(entries);
	return n;
}
