// SPDX-License-Identifier: MIT
/* stmkctl top */
#include <errno.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "admin/tally.h"
#include "admin/units.h"
#include "commands.h"
#include "common/escape.h"
#include "common/json.h"

#define TOP_OBJECTS	10
/*
 * For each cause of aborts, the kernel remembers only the last few objects. To miss few of them,
 * we fetch them much more often than we print a report.
 */
#define POLL_NS		(NSEC_PER_SEC / 20)
#define CLEAR_SCREEN	"\033[H\033[J"

struct top {
	const char *name;
	struct stmk_region *region;
	uint64_t interval_ns;
	uint64_t count;		/* of reports; 0 for no end */
	bool json;

	struct tally tally;
	struct stmk_stats before, now;
	/* Between @before and @now; 0 in the first report, which shows totals. */
	double seconds;
};

static void put_count(const struct top *top, const char *label, double count)
{
	printf("%-13s %12.0f", label, count);
	if (top->seconds)
		printf(" %12.0f/s", count / top->seconds);
	putchar('\n');
}

static void put_screen(const struct top *top)
{
	const struct stmk_stats *now = &top->now, *before = &top->before;
	const struct tally *tally = &top->tally;
	char label[sizeof(struct word) + 2];

	if (isatty(STDOUT_FILENO))
		fputs(CLEAR_SCREEN, stdout);
	else if (top->seconds)
		putchar('\n');
	put_text(stdout, top->name);
	if (top->seconds)
		printf(", in the last %.2f s\n", top->seconds);
	else
		puts(", since it was created");
	printf("%s of %s used, %" PRIu64 " objects, %" PRIu64 " old versions, %" PRIu64
	       " handles\n",
	       bytes_word(now->bytes_used).text, bytes_word(now->max_bytes).text,
	       now->objects, now->old_versions, now->handles);
	put_count(top, "commits", now->commits - before->commits);
	put_count(top, "reordered", now->reordered - before->reordered);
	put_count(top, "rollbacks", now->rollbacks - before->rollbacks);
	put_count(top, "forwarded", now->forwarded - before->forwarded);
	put_count(top, "aborts", now->aborts - before->aborts);
	for (int cause = 0; cause < tally->nr_causes; cause++) {
		snprintf(label, sizeof(label), "  %s", cause_word(cause).text);
		put_count(top, label, tally->aborts[cause]);
	}
	if (tally->nr_objects)
		printf("%-18s %7s NAME\n", "FOUGHT OVER", "ABORTS");
	for (size_t i = 0; i < tally->nr_objects; i++) {
		const struct fought *object = &tally->objects[i];

		printf("0x%-16" PRIx64 " %7.0f ", object->ref, object->aborts);
		put_text(stdout, object->name ?: STMK_IS_NAME_REF(object->ref) ? "(names)" : "-");
		putchar('\n');
	}
}

static void put_as_json(const struct top *top)
{
	const struct stmk_stats *now = &top->now, *before = &top->before;
	const struct tally *tally = &top->tally;
	struct json json = json_start(stdout);

	json_string(&json, "region", top->name);
	if (top->seconds)
		json_fixed(&json, "seconds", top->seconds, 6);
	else
		json_null(&json, "seconds");
	json_uint(&json, "bytes_used", now->bytes_used);
	json_uint(&json, "objects", now->objects);
	json_uint(&json, "old_versions", now->old_versions);
	json_uint(&json, "handles", now->handles);
	json_uint(&json, "commits", now->commits - before->commits);
	json_uint(&json, "reordered", now->reordered - before->reordered);
	json_uint(&json, "rollbacks", now->rollbacks - before->rollbacks);
	json_uint(&json, "forwarded", now->forwarded - before->forwarded);
	json_uint(&json, "aborts", now->aborts - before->aborts);

	json_open_object(&json, "causes");
	for (int cause = 0; cause < tally->nr_causes; cause++)
		json_uint(&json, cause_word(cause).text, tally->aborts[cause]);
	json_close(&json);

	json_open_array(&json, "fought_over");
	for (size_t i = 0; i < tally->nr_objects; i++) {
		const struct fought *object = &tally->objects[i];

		json_open_object(&json, NULL);
		json_format(&json, "ref", REF_FORMAT, object->ref);
		json_fixed(&json, "aborts", object->aborts, 0);
		json_string(&json, "name", object->name);
		json_close(&json);
	}
	json_close(&json);
	json_finish(&json);
}

static int poll_until(struct top *top, uint64_t deadline)
{
	uint64_t now, left;
	int err;

	for (;;) {
		err = tally_poll(&top->tally, top->region);
		now = now_ns();
		if (err || now >= deadline)
			return err;
		left = deadline - now;
		nanosleep(&(struct timespec){ .tv_nsec = left < POLL_NS ? left : POLL_NS }, NULL);
	}
}

/*
 * Returns -ENOENT if the region has been removed, or if it is temporary and we are its last
 * user. We must then close it, or watching it would keep its memory from being freed.
 */
static int check_still_there(const struct top *top)
{
	struct stmk_region_record *records;
	int count = fetch_regions(&records), err = count < 0 ? count : -ENOENT;

	for (int i = 0; i < count; i++)
		if (records[i].id == stmk_admin_info(top->region)->id &&
		    (records[i].members > 1 || !(records[i].flags & STMK_OPEN_TEMPORARY)))
			err = 0;
	free(records);
	return err;
}

static int watch(struct top *top)
{
	uint64_t last = 0, now;
	int err;

	for (uint64_t n = 0; n < top->count || !top->count; n++) {
		err = poll_until(top, n ? last + top->interval_ns : 0);
		err = err ?: stmk_stat(top->region, &top->now, sizeof(top->now));
		now = now_ns();
		err = err ?: check_still_there(top);
		err = err ?: tally_rank(&top->tally, top->region, TOP_OBJECTS);
		if (err == -ENOENT) {
			complain("%s: the region has gone", top->name);
			return STATUS_NO;
		}
		if (err)
			return region_fail(top->name, err);
		top->seconds = n ? (double)(now - last) / NSEC_PER_SEC : 0;
		(top->json ? put_as_json : put_screen)(top);
		if (fflush(stdout))
			return STATUS_ERROR;
		tally_reset(&top->tally);
		top->before = top->now;
		last = now;
	}
	return STATUS_OK;
}

static int take_option(struct top *top, int option)
{
	const char *rest;
	double seconds;

	if (option == 'j')
		top->json = true;
	if (option == 'c' && (!parse_number(optarg, 10, &top->count) || !top->count))
		return usage_error(&top_command, "'%s' is not a number of reports", optarg);
	if (option != 'i')
		return STATUS_OK;
	if (!parse_decimal(optarg, &seconds, &rest) || (*rest && (*rest != 's' || rest[1])) ||
	    seconds < 0.01 || seconds > 86400)
		return usage_error(&top_command,
				   "'%s' is not a number of seconds from 0.01 to 86400",
				   optarg);
	top->interval_ns = seconds * NSEC_PER_SEC;
	return STATUS_OK;
}

static int run_top(int argc, char **argv)
{
	static const struct option options[] = {
		{ "interval", required_argument, NULL, 'i' },
		{ "count", required_argument, NULL, 'c' },
		{ "json", no_argument, NULL, 'j' },
		HELP_OPTION,
		{}
	};
	struct top top = { .interval_ns = NSEC_PER_SEC };
	int option, status;

	while ((option = next_option(&top_command, argc, argv, options)) != -1)
		if (take_option(&top, option))
			return STATUS_ERROR;
	if (argc - optind != 1)
		return usage_error(&top_command, "name one region; 'stmkctl ls' lists them");
	top.name = argv[optind];
	status = region_open(top.name, STMK_O_RDONLY, &top.region);
	if (status)
		return status;
	status = watch(&top);
	tally_free(&top.tally);
	stmk_close(top.region);
	return status;
}

const struct command top_command = {
	.name = "top",
	.arguments = "[OPTION]... REGION",
	.summary = "Watch commits, aborts by cause, and the objects most fought over",
	.help =
	"The first report covers the region's whole life, and each later one its interval.\n"
	"Where aborts are many, those of each object are estimated from a sample.\n"
	"\n"
	"  --interval SECONDS  between reports (1)\n"
	"  --count N           stop after this many, and not only at Ctrl-C\n"
	"  --json              print one JSON object a report\n",
	.run = run_top,
};
