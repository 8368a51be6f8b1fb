// SPDX-License-Identifier: MIT
/* stmkctl ls, create, resize and rm */
#include <errno.h>
#include <stdlib.h>

#include "admin/spec.h"
#include "admin/units.h"
#include "commands.h"
#include "common/escape.h"
#include "common/json.h"

#define LS_COLUMNS "%-5s %-10s %-10s %8s %8s %5s %-9s %-9s "

static void put_row(const struct stmk_region_record *record)
{
	char mode[12], members[12];

	snprintf(mode, sizeof(mode), "%04o", record->mode);
	snprintf(members, sizeof(members), "%u", record->members);
	printf(LS_COLUMNS, mode, user_word(record->uid).text, group_word(record->gid).text,
	       bytes_word(record->bytes_resident).text, bytes_word(record->max_bytes).text, members,
	       order_word(record->order).text,
	       record->flags & STMK_OPEN_TEMPORARY ? "temporary" : "lasting");
	put_text(stdout, record->name);
	putchar('\n');
}

static void put_as_json(const struct stmk_region_record *record)
{
	struct json json = json_start(stdout);

	json_string(&json, "name", record->name);
	json_format(&json, "id", "%016llx", record->id);
	json_format(&json, "mode", "%04o", record->mode);
	json_uint(&json, "uid", record->uid);
	json_uint(&json, "gid", record->gid);
	json_uint(&json, "bytes_resident", record->bytes_resident);
	json_uint(&json, "max_bytes", record->max_bytes);
	json_uint(&json, "members", record->members);
	json_string(&json, "order", order_word(record->order).text);
	json_bool(&json, "temporary", record->flags & STMK_OPEN_TEMPORARY);
	json_finish(&json);
}

static int run_ls(int argc, char **argv)
{
	int format = output_format(&ls_command, argc, argv, true), count;
	struct stmk_region_record *records;

	if (optind != argc)
		return usage_error(&ls_command, "ls takes no name; try 'stmkctl stat' or 'names'");
	count = fetch_regions(&records);
	if (count < 0)
		return region_fail(NULL, count);
	if (format == FORMAT_TEXT)
		printf(LS_COLUMNS "NAME\n", "MODE", "OWNER", "GROUP", "RESIDENT", "MAX", "OPEN",
		       "ORDER", "LIFE");
	for (int i = 0; i < count; i++) {
		if (format == FORMAT_NULL)
			printf("%s%c", records[i].name, 0);
		else if (format == FORMAT_JSON)
			put_as_json(&records[i]);
		else
			put_row(&records[i]);
	}
	free(records);
	return STATUS_OK;
}

const struct command ls_command = {
	.name = "ls",
	.arguments = "[--json | --null]",
	.summary = "List the regions of this IPC namespace",
	.help =
	"  --json  print one JSON object a line\n"
	"  --null  print only the names, unescaped, each ended by a NUL\n",
	.run = run_ls,
};

static int run_create(int argc, char **argv)
{
	static const struct option options[] = {
		MAX_BYTES_OPTION, MAX_HELD_OPTION, ORDER_OPTION, MODE_OPTION, OWNER_OPTION,
		HELP_OPTION, {}
	};
	struct spec spec = EMPTY_SPEC;
	struct stmk_region *region;
	int option, status, err;

	while ((option = next_option(&create_command, argc, argv, options)) != -1)
		if (spec_option(&spec, &create_command, option))
			return STATUS_ERROR;
	if (argc - optind != 1)
		return usage_error(&create_command, "name one region");
	err = spec_create(&spec, &region);
	if (err)
		return region_fail(argv[optind], err);
	status = spec_apply(&spec, region, argv[optind]) ?: give_name(region, argv[optind]);
	stmk_close(region);
	return status;
}

const struct command create_command = {
	.name = "create",
	.arguments = "[OPTION]... REGION",
	.summary = "Make an empty region",
	.help =
	"It lasts until 'stmkctl rm' or a reboot.\n"
	"\n"
	"  --max-bytes SIZE      the most memory that it may take, from 64K to 64G (1G)\n"
	"  --max-held-bytes SIZE more room, only for what snapshots and dumps hold (0)\n"
	"  --order NAME          real-time (default), handle or none\n"
	"  --mode OCTAL          who may read and write it (600)\n"
	"  --owner USER[:GROUP]  or :GROUP, as for chown\n"
	"\n"
	"Exit status: 0 made, 1 it exists already; 'stmkctl --help' has the rest.\n",
	.run = run_create,
};

static int too_small(struct stmk_region *region, const char *name, uint64_t max_bytes)
{
	struct stmk_stats stats;
	int err = stmk_stat(region, &stats, sizeof(stats));

	if (err)
		return region_fail(name, err);
	complain("%s: it takes %s now, and would have no room to work in %s: give a larger size, "
		 "or free objects. 'stmkctl who' shows what transactions hold", name,
		 bytes_word(stats.bytes_resident).text, bytes_word(max_bytes).text);
	return STATUS_FULL;
}

static int run_resize(int argc, char **argv)
{
	static const struct option options[] = { HELP_OPTION, {} };
	struct stmk_region *region;
	uint64_t max_bytes;
	int status, err;

	next_option(&resize_command, argc, argv, options);
	if (argc - optind != 2)
		return usage_error(&resize_command, "name a region, and its new size");
	status = take_size(&resize_command, "the size", argv[optind + 1], &max_bytes);
	status = status ?: region_open(argv[optind], STMK_O_PLAIN, &region);
	if (status)
		return status;
	err = stmk_resize(region, max_bytes);
	if (err == -EBUSY)
		status = too_small(region, argv[optind], max_bytes);
	else if (err)
		status = region_fail(argv[optind], err);
	stmk_close(region);
	return status;
}

const struct command resize_command = {
	.name = "resize",
	.arguments = "REGION SIZE",
	.summary = "Change the most memory that a region may take",
	.help =
	"SIZE is from 64K to 64G. The region's users go on meanwhile. Only its owner may\n"
	"resize it.\n"
	"\n"
	"Exit status: 0 resized, 6 what it holds would not fit; 'stmkctl --help' has the rest.\n",
	.run = run_resize,
};

static int run_rm(int argc, char **argv)
{
	static const struct option options[] = {
		{ "force", no_argument, NULL, 'f' }, HELP_OPTION, {}
	};
	int worst = STATUS_OK;
	bool force = false;

	while (next_option(&rm_command, argc, argv, options) != -1)
		force = true;
	if (optind == argc && !force)
		return usage_error(&rm_command, "name a region");
	for (int i = optind; i < argc && worst != STATUS_NO_MODULE; i++) {
		int err = stmk_unlink(argv[i]);
		int status = err && !(force && err == -ENOENT) ? region_fail(argv[i], err) : 0;

		worst = status > worst ? status : worst;
	}
	return worst;
}

const struct command rm_command = {
	.name = "rm",
	.arguments = "[--force] REGION...",
	.summary = "Remove regions",
	.help =
	"The name goes at once, and the contents when the last process closes the region.\n"
	"\n"
	"  --force  pass over regions that do not exist\n",
	.run = run_rm,
};
