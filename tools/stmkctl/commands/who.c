// SPDX-License-Identifier: MIT
/* stmkctl who */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "admin/client.h"
#include "admin/units.h"
#include "commands.h"
#include "common/escape.h"
#include "common/json.h"

/*
 * Returns the name of the process @pid, or an empty string if that is unknown. A process can
 * give itself any name, so the result must be escaped when it is printed.
 */
static struct word command_of(uint32_t pid)
{
	char *path = xasprintf("/proc/%u/comm", pid);
	FILE *file = fopen(path, "re");
	struct word name = {};
	size_t len;

	if (file) {
		len = fread(name.text, 1, sizeof(name.text) - 1, file);
		name.text[len ? len - 1 : 0] = 0;
		fclose(file);
	}
	free(path);
	return name;
}

static const char *state_of(const struct stmk_who_record *tx)
{
	if (tx->flags & STMK_WHO_PRIORITY)
		return "priority";
	if (tx->flags & STMK_WHO_REVOKED)
		return "revoked";
	return tx->flags & STMK_WHO_OVERTAKEN ? "overtaken" : "-";
}

/* Prints the first two columns. */
static void put_process(uint32_t pid)
{
	struct word command = command_of(pid);
	int len = strlen(command.text) ?: 1;

	if (pid)
		printf("%7u ", pid);
	else
		printf("%7s ", "-");
	put_text(stdout, *command.text ? command.text : "-");
	printf("%*s", len < 15 ? 15 - len : 0, "");
}

static struct json start_json(const char *region, uint32_t pid)
{
	struct word command = command_of(pid);
	struct json json = json_start(stdout);

	json_string(&json, "region", region);
	if (pid)
		json_uint(&json, "pid", pid);
	else
		json_null(&json, "pid");
	json_string(&json, "command", *command.text ? command.text : NULL);
	return json;
}

static void put_row(const char *region, const struct stmk_who_record *tx)
{
	static bool headed;

	if (!headed)
		printf("%7s %-15s %-9s %-9s %7s %9s %7s %8s REGION\n", "PID", "COMMAND", "MODE",
		       "STATE", "AGE", "BEHIND", "HELD", "VERSIONS");
	headed = true;
	put_process(tx->pid);
	printf(" %-9s %-9s %7s %9llu %7s %8llu ",
	       mode_word(tx->mode).text, state_of(tx), tx->behind ? age_word(tx->age_ns).text : "-",
	       tx->behind, bytes_word(tx->held_bytes).text, tx->held_versions);
	put_text(stdout, region);
	putchar('\n');
}

static void put_as_json(const char *region, const struct stmk_who_record *tx)
{
	struct json json = start_json(region, tx->pid);

	json_uint(&json, "slot", tx->slot);
	json_string(&json, "mode", mode_word(tx->mode).text);
	json_uint(&json, "began", tx->began);
	json_uint(&json, "behind", tx->behind);
	json_uint(&json, "age_ns", tx->age_ns);
	json_uint(&json, "held_bytes", tx->held_bytes);
	json_uint(&json, "held_versions", tx->held_versions);
	json_bool(&json, "rdonly", tx->flags & STMK_WHO_RDONLY);
	json_bool(&json, "overtaken", tx->flags & STMK_WHO_OVERTAKEN);
	json_bool(&json, "priority", tx->flags & STMK_WHO_PRIORITY);
	json_bool(&json, "revoked", tx->flags & STMK_WHO_REVOKED);
	json_finish(&json);
}

/* Sorts the transactions that hold back the most memory first, and then the oldest. */
static int compare_holders(const void *a, const void *b)
{
	const struct stmk_who_record *x = a, *y = b;

	if (x->held_bytes != y->held_bytes)
		return x->held_bytes > y->held_bytes ? -1 : 1;
	if (x->began != y->began)
		return x->began < y->began ? -1 : 1;
	return (x->slot > y->slot) - (x->slot < y->slot);
}

static int who_region(const char *name, struct stmk_region *region, bool json)
{
	struct stmk_who_record *live;
	int count = fetch_list(region, STMK_IOC_WHO, sizeof(*live), &live);

	if (count < 0)
		return region_fail(name, count);
	qsort(live, count, sizeof(*live), compare_holders);
	for (int i = 0; i < count; i++)
		(json ? put_as_json : put_row)(name, &live[i]);
	free(live);
	return STATUS_OK;
}

static void put_holder_row(const char *region, const struct stmk_holder_record *holder)
{
	static bool headed;

	if (!headed)
		printf("%7s %-15s %7s %7s %8s %7s %7s %7s %9s REGION\n", "PID", "COMMAND",
		       "HANDLES", "HELD", "VERSIONS", "READS", "NODES", "REFS", "FORWARDED");
	headed = true;
	put_process(holder->pid);
	printf(" %7u %7s %8s %7s %7s %7s %9s ", holder->handles, bytes_word(holder->bytes).text,
	       bytes_word(holder->version_bytes).text, bytes_word(holder->read_bytes).text,
	       bytes_word(holder->node_bytes).text, bytes_word(holder->ref_bytes).text,
	       bytes_word(holder->forwarded_bytes).text);
	put_text(stdout, region);
	putchar('\n');
}

static void put_holder_as_json(const char *region, const struct stmk_holder_record *holder)
{
	struct json json = start_json(region, holder->pid);

	json_uint(&json, "handles", holder->handles);
	json_uint(&json, "held_bytes", holder->bytes);
	json_uint(&json, "version_bytes", holder->version_bytes);
	json_uint(&json, "read_bytes", holder->read_bytes);
	json_uint(&json, "node_bytes", holder->node_bytes);
	json_uint(&json, "ref_bytes", holder->ref_bytes);
	json_uint(&json, "forwarded_bytes", holder->forwarded_bytes);
	json_finish(&json);
}

static int compare_processes(const void *a, const void *b)
{
	const struct stmk_holder_record *x = a, *y = b;

	if (x->bytes != y->bytes)
		return x->bytes > y->bytes ? -1 : 1;
	return (x->pid > y->pid) - (x->pid < y->pid);
}

static int holders_of_region(const char *name, struct stmk_region *region, bool json)
{
	struct stmk_holder_record *holders;
	int count = fetch_list(region, STMK_IOC_HOLDERS, sizeof(*holders), &holders);

	if (count < 0)
		return region_fail(name, count);
	qsort(holders, count, sizeof(*holders), compare_processes);
	for (int i = 0; i < count; i++)
		(json ? put_holder_as_json : put_holder_row)(name, &holders[i]);
	free(holders);
	return STATUS_OK;
}

static int who_everywhere(int (*list)(const char *, struct stmk_region *, bool), bool json)
{
	struct stmk_region_record *records;
	int count = fetch_regions(&records), status = STATUS_OK, unread = 0;
	struct stmk_region *region;

	if (count < 0)
		return region_fail(NULL, count);
	for (int i = 0; i < count && !status; i++) {
		int err = stmk_open(records[i].name, STMK_O_RDONLY | STMK_O_PLAIN, NULL, &region);

		if (!err) {
			status = list(records[i].name, region, json);
			stmk_close(region);
		} else if (err == -EACCES) {
			unread++;
		} else if (err != -ENOENT) {
			status = region_fail(records[i].name, err);
		}
	}
	if (unread)
		complain("regions left out for want of permission: %d; root sees them all", unread);
	free(records);
	return status;
}

static int run_who(int argc, char **argv)
{
	static const struct option options[] = {
		{ "json", no_argument, NULL, 'j' }, { "processes", no_argument, NULL, 'p' },
		HELP_OPTION, {}
	};
	int (*list)(const char *name, struct stmk_region *region, bool json) = who_region;
	bool json = false;
	int option;

	while ((option = next_option(&who_command, argc, argv, options)) != -1) {
		if (option == 'j')
			json = true;
		else
			list = holders_of_region;
	}
	if (optind == argc)
		return who_everywhere(list, json);
	return each_region(argv + optind, argc - optind, STMK_O_RDONLY | STMK_O_PLAIN, list, json);
}

const struct command who_command = {
	.name = "who",
	.arguments = "[--json] [--processes] [REGION]...",
	.summary = "List live transactions, and the memory that each holds back",
	.help =
	"With no REGION, it looks in all that you may read. It prints nothing if none is live.\n"
	"BEHIND counts the commits since a transaction began, and AGE is how long the kernel\n"
	"has known it to be behind. Several transactions may hold the same old versions.\n"
	"\n"
	"  --processes  list each process instead, with all that it holds over all its handles\n"
	"  --json       print one JSON object a line\n",
	.run = run_who,
};
