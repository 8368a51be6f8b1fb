// SPDX-License-Identifier: MIT
/* stmkctl names and get */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "admin/client.h"
#include "admin/snapshot.h"
#include "admin/units.h"
#include "commands.h"
#include "common/escape.h"
#include "common/json.h"

#define HEX_WIDTH 16

struct binding {
	char *name;
	stmk_ref ref;
	uint32_t size;
};

struct bindings {
	struct binding *at;
	size_t len;
};

static void add_binding(const char *name, stmk_ref ref, void *arg)
{
	struct bindings *all = arg;

	all->at = grow(all->at, all->len, sizeof(*all->at));
	all->at[all->len++] = (struct binding){ xasprintf("%s", name), ref, 0 };
}

static int compare_bindings(const void *a, const void *b)
{
	const struct binding *x = a, *y = b;

	return strcmp(x->name, y->name);
}

/*
 * Collects the names before anything is printed. Printing may block on a pager, and an open
 * snapshot would keep the region's old versions from being freed meanwhile.
 */
static int find_bindings(struct stmk_region *region, struct bindings *all)
{
	struct snapshot snapshot;
	int err = snapshot_begin(&snapshot, region), damage = 0;
	const void *data;

	err = err ?: snapshot_names(&snapshot, add_binding, all);
	if (err == -EUCLEAN) {
		damage = err;
		err = 0;
	}
	for (size_t i = 0; i < all->len && !err; i++)
		err = snapshot_read(&snapshot, all->at[i].ref, &data, &all->at[i].size);
	snapshot_end(&snapshot);
	if (all->len)
		qsort(all->at, all->len, sizeof(*all->at), compare_bindings);
	return err ?: damage;
}

static void put_json_binding(const struct binding *binding)
{
	struct json json = json_start(stdout);

	json_string(&json, "name", binding->name);
	json_format(&json, "ref", REF_FORMAT, binding->ref);
	if (binding->size)
		json_uint(&json, "size", binding->size);
	else
		json_null(&json, "size");
	json_finish(&json);
}

static void put_binding(const struct binding *binding, int format)
{
	if (format == FORMAT_NULL) {
		printf("%s%c", binding->name, 0);
	} else if (format == FORMAT_JSON) {
		put_json_binding(binding);
	} else {
		printf("0x%-16" PRIx64 " ", binding->ref);
		if (binding->size)
			printf("%8u ", binding->size);
		else
			printf("%8s ", "freed");
		put_text(stdout, binding->name);
		putchar('\n');
	}
}

static int run_names(int argc, char **argv)
{
	int format = output_format(&names_command, argc, argv, true), status, err;
	struct stmk_region *region;
	struct bindings all = {};
	bool show;

	if (argc - optind != 1)
		return usage_error(&names_command, "name one region; 'stmkctl ls' lists them");
	status = region_open(argv[optind], STMK_O_RDONLY, &region);
	if (status)
		return status;
	err = find_bindings(region, &all);
	stmk_close(region);

	show = !err || err == -EUCLEAN;
	if (show && format == FORMAT_TEXT)
		printf("%-18s %8s NAME\n", "REF", "SIZE");
	for (size_t i = 0; i < all.len; i++) {
		if (show)
			put_binding(&all.at[i], format);
		free(all.at[i].name);
	}
	free(all.at);
	if (err != -EUCLEAN)
		return err ? region_fail(argv[optind], err) : STATUS_OK;
	complain("%s: a writer has damaged some names, which are left out", argv[optind]);
	return STATUS_ERROR;
}

const struct command names_command = {
	.name = "names",
	.arguments = "[--json | --null] REGION",
	.summary = "List a region's named objects",
	.help =
	"  --json  print one JSON object a line\n"
	"  --null  print only the names, unescaped, each ended by a NUL\n",
	.run = run_names,
};

/* The object that 'get' prints. Its bytes are copied, so that the snapshot can end first. */
struct request {
	const char *name;	/* NULL if it is asked for by its ref */
	stmk_ref ref;
	unsigned char *data;
	uint32_t size;
};

static int fetch_object(struct stmk_region *region, struct request *request)
{
	struct snapshot snapshot;
	int err = snapshot_begin(&snapshot, region);
	const void *data;

	if (!err && request->name)
		err = stmk_lookup(snapshot.tx, request->name, &request->ref);
	if (!err && request->ref)
		err = snapshot_read(&snapshot, request->ref, &data, &request->size);
	if (!err && request->size)
		request->data = memcpy(xcalloc(1, request->size), data, request->size);
	snapshot_end(&snapshot);
	return err;
}

static void put_hex(const struct request *object)
{
	for (uint32_t at = 0; at < object->size; at += HEX_WIDTH) {
		const unsigned char *line = object->data + at;
		uint32_t len = object->size - at < HEX_WIDTH ? object->size - at : HEX_WIDTH;

		printf("%08x ", at);
		for (uint32_t i = 0; i < HEX_WIDTH; i++) {
			if (i == HEX_WIDTH / 2)
				putchar(' ');
			if (i < len)
				printf(" %02x", line[i]);
			else
				fputs("   ", stdout);
		}
		fputs("  |", stdout);
		for (uint32_t i = 0; i < len; i++)
			putchar(line[i] >= ' ' && line[i] <= '~' ? line[i] : '.');
		puts("|");
	}
}

static void put_raw(const struct request *object)
{
	fwrite(object->data, 1, object->size, stdout);
}

static void put_as_json(const struct request *object)
{
	struct json json = json_start(stdout);

	if (object->name)
		json_string(&json, "name", object->name);
	json_format(&json, "ref", REF_FORMAT, object->ref);
	json_uint(&json, "size", object->size);
	json_hex(&json, "hex", object->data, object->size);
	json_finish(&json);
}

static int complain_of_absence(const char *region, const struct request *request)
{
	if (!request->name)
		complain("%s: the object " REF_FORMAT " was freed, or never existed", region,
			 request->ref);
	else if (request->ref)
		complain("%s: the object named '%s' was freed", region, request->name);
	else
		complain("%s: no object is named '%s'; 'stmkctl names' lists them", region,
			 request->name);
	return STATUS_NO;
}

static int parse_object(const char *text, bool by_ref, struct request *request)
{
	bool hex = !strncasecmp(text, "0x", 2);

	if (by_ref && !parse_number(text, hex ? 16 : 10, &request->ref))
		return usage_error(&get_command, "'%s' is not a ref, such as 0x100000400", text);
	if (!by_ref && !*text)
		return usage_error(&get_command, "an object's name cannot be empty");
	request->name = by_ref ? NULL : text;
	return STATUS_OK;
}

static int run_get(int argc, char **argv)
{
	static const struct option options[] = {
		{ "ref", no_argument, NULL, 'f' }, { "raw", no_argument, NULL, 'r' },
		{ "json", no_argument, NULL, 'j' }, HELP_OPTION, {}
	};
	void (*put)(const struct request *object) = put_hex;
	struct request request = {};
	struct stmk_region *region;
	int option, status, err;
	bool by_ref = false;

	while ((option = next_option(&get_command, argc, argv, options)) != -1) {
		if (option != 'f' && put != put_hex)
			return usage_error(&get_command, "give only one of --raw and --json");
		if (option == 'f')
			by_ref = true;
		else
			put = option == 'r' ? put_raw : put_as_json;
	}
	if (argc - optind != 2)
		return usage_error(&get_command, "name a region and an object");
	status = parse_object(argv[optind + 1], by_ref, &request);
	status = status ?: region_open(argv[optind], STMK_O_RDONLY, &region);
	if (status)
		return status;
	err = fetch_object(region, &request);
	stmk_close(region);
	if (err)
		return region_fail(argv[optind], err);
	if (!request.size)
		return complain_of_absence(argv[optind], &request);
	put(&request);
	free(request.data);
	return STATUS_OK;
}

const struct command get_command = {
	.name = "get",
	.arguments = "[OPTION]... REGION OBJECT",
	.summary = "Print an object in hexadecimal",
	.help =
	"  --ref   OBJECT is a ref, in decimal or with 0x, and not a name\n"
	"  --raw   print its bytes as they are\n"
	"  --json  print one JSON object\n"
	"\n"
	"Exit status: 0 printed, 1 no such region or object; 'stmkctl --help' has the rest.\n",
	.run = run_get,
};
