// SPDX-License-Identifier: MIT
/* stmkctl stat and gc */
#include <stdlib.h>
#include <string.h>

#include "admin/spec.h"
#include "admin/units.h"
#include "commands.h"
#include "common/escape.h"
#include "common/json.h"

struct field {
	const char *name;
	size_t offset;
	bool bytes;
};

#define FIELD(name, bytes)	{ #name, offsetof(struct stmk_stats, name), bytes }

static const struct field fields[] = {
	FIELD(bytes_resident, true),	FIELD(bytes_used, true),	FIELD(bytes_data, true),
	FIELD(bytes_held, true),	FIELD(holder_pid, false),	FIELD(holder_bytes, true),
	FIELD(objects, false),
	FIELD(old_versions, false),	FIELD(graph_nodes, false),	FIELD(handles, false),
	FIELD(commits, false),		FIELD(reordered, false),	FIELD(rollbacks, false),
	FIELD(forwarded, false),	FIELD(spare_aborts, false),	FIELD(aborts, false),
};

struct report {
	struct spec spec;
	struct stmk_stats stats;
	struct stmk_conflict_record *causes;
	int nr_causes;
};

static uint64_t value_of(const struct report *report, const struct field *field)
{
	return *(const uint64_t *)((const char *)&report->stats + field->offset);
}

static void put_bytes(const char *name, uint64_t bytes)
{
	printf("%-15s %" PRIu64 " (%s)\n", name, bytes, bytes_word(bytes).text);
}

/*
 * What takes the room, once little is left for new data: "data", or "held" if the members hold
 * over a sixteenth of it. Objects do not pack perfectly, so seven eighths count as full.
 */
static const char *full_of(const struct report *report)
{
	const struct stmk_stats *stats = &report->stats;
	uint64_t max_bytes = report->spec.max_bytes, held = stats->bytes_held;

	/* What fits in the room of its own keeps no data out. */
	held -= held < report->spec.max_held_bytes ? held : report->spec.max_held_bytes;
	if (stats->bytes_data + held < max_bytes / 8 * 7)
		return NULL;
	return held > max_bytes / 16 ? "held" : "data";
}

static void put_room(const struct report *report)
{
	const struct stmk_stats *stats = &report->stats;
	const char *cause = full_of(report);

	printf("%-15s ", "room");
	if (!cause)
		puts("not full");
	else if (!strcmp(cause, "data"))
		puts("full of data");
	else if (stats->holder_pid)
		printf("full: %s is held by process %" PRIu64 "; see 'stmkctl who --processes'\n",
		       bytes_word(stats->holder_bytes).text, stats->holder_pid);
	else
		printf("full: %s is held; see 'stmkctl who --processes'\n",
		       bytes_word(stats->bytes_held).text);
}

static void put_lines(const char *name, uint64_t id, const struct report *report)
{
	const struct spec *spec = &report->spec;

	printf("%-15s ", "name");
	put_text(stdout, name);
	printf("\n%-15s %016" PRIx64 "\n", "id", id);
	printf("%-15s %s:%s\n", "owner", user_word(spec->uid).text, group_word(spec->gid).text);
	printf("%-15s %04o\n%-15s %s\n", "mode", spec->mode, "order", order_word(spec->order).text);
	put_bytes("max_bytes", spec->max_bytes);
	put_bytes("max_held_bytes", spec->max_held_bytes);
	put_room(report);
	for (const struct field *field = fields; field < fields + ARRAY_SIZE(fields); field++) {
		if (field->bytes)
			put_bytes(field->name, value_of(report, field));
		else
			printf("%-15s %" PRIu64 "\n", field->name, value_of(report, field));
	}
	for (int i = 0; i < report->nr_causes; i++)
		printf("  %-13s %llu\n", cause_word(i).text, report->causes[i].count);
}

static void put_as_json(const char *name, uint64_t id, const struct report *report)
{
	const struct spec *spec = &report->spec;
	struct json json = json_start(stdout);

	json_string(&json, "name", name);
	json_format(&json, "id", "%016" PRIx64, id);
	json_format(&json, "mode", "%04o", spec->mode);
	json_uint(&json, "uid", spec->uid);
	json_uint(&json, "gid", spec->gid);
	json_string(&json, "order", order_word(spec->order).text);
	json_uint(&json, "max_bytes", spec->max_bytes);
	json_uint(&json, "max_held_bytes", spec->max_held_bytes);
	json_string(&json, "full_of", full_of(report));
	for (const struct field *field = fields; field < fields + ARRAY_SIZE(fields); field++)
		json_uint(&json, field->name, value_of(report, field));
	json_open_object(&json, "causes");
	for (int i = 0; i < report->nr_causes; i++)
		json_uint(&json, cause_word(i).text, report->causes[i].count);
	json_close(&json);
	json_finish(&json);
}

static int stat_region(const char *name, struct stmk_region *region, bool json)
{
	static bool follows;
	struct report report;
	int err = spec_of(region, &report.spec);

	err = err ?: stmk_stat(region, &report.stats, sizeof(report.stats));
	report.nr_causes = err ?: fetch_list(region, STMK_IOC_CONFLICTS, sizeof(*report.causes),
					     &report.causes);
	if (report.nr_causes < 0)
		return region_fail(name, report.nr_causes);
	if (follows && !json)
		putchar('\n');
	follows = true;
	(json ? put_as_json : put_lines)(name, stmk_admin_info(region)->id, &report);
	free(report.causes);
	return STATUS_OK;
}

static int run_stat(int argc, char **argv)
{
	bool json = output_format(&stat_command, argc, argv, false) == FORMAT_JSON;

	if (optind == argc)
		return usage_error(&stat_command, "name a region; 'stmkctl ls' lists them");
	return each_region(argv + optind, argc - optind, STMK_O_RDONLY | STMK_O_PLAIN, stat_region,
			   json);
}

const struct command stat_command = {
	.name = "stat",
	.arguments = "[--json] REGION...",
	.summary = "Show a region's settings, memory and counts",
	.help =
	"Counts run from the region's creation. Aborts are shown by cause.\n"
	"\n"
	"  --json  print one JSON object a line\n",
	.run = run_stat,
};

static void put_json_gc(const char *name, const struct stmk_stats *before,
			const struct stmk_stats *after)
{
	struct json json = json_start(stdout);

	json_string(&json, "name", name);
	json_uint(&json, "bytes_resident_before", before->bytes_resident);
	json_uint(&json, "bytes_resident", after->bytes_resident);
	json_uint(&json, "old_versions_before", before->old_versions);
	json_uint(&json, "old_versions", after->old_versions);
	json_finish(&json);
}

static int gc_region(const char *name, struct stmk_region *region, bool json)
{
	struct stmk_stats before, after;
	int err = stmk_stat(region, &before, sizeof(before));

	err = err ?: stmk_gc(region);
	err = err ?: stmk_stat(region, &after, sizeof(after));
	if (err)
		return region_fail(name, err);
	if (json) {
		put_json_gc(name, &before, &after);
		return STATUS_OK;
	}
	put_text(stdout, name);
	printf(": resident %s -> %s, old versions %" PRIu64 " -> %" PRIu64 "%s\n",
	       bytes_word(before.bytes_resident).text, bytes_word(after.bytes_resident).text,
	       before.old_versions, after.old_versions,
	       after.old_versions ? "; 'stmkctl who' shows who holds them" : "");
	return STATUS_OK;
}

static int run_gc(int argc, char **argv)
{
	bool json = output_format(&gc_command, argc, argv, false) == FORMAT_JSON;

	if (optind == argc)
		return usage_error(&gc_command, "name a region; 'stmkctl ls' lists them");
	return each_region(argv + optind, argc - optind, STMK_O_PLAIN, gc_region, json);
}

const struct command gc_command = {
	.name = "gc",
	.arguments = "[--json] REGION...",
	.summary = "Free the old versions that no transaction can read",
	.help =
	"The kernel also does so by itself. This needs write permission.\n"
	"\n"
	"  --json  print one JSON object a line\n",
	.run = run_gc,
};
