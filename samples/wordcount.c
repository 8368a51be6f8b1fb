// SPDX-License-Identifier: MIT
/*
 * Counts the words of a file, which are its runs of ASCII letters, into a shared hash map.
 *
 * Each worker takes one part of the file, and records its place in the same transaction as
 * the words that it counts. Kill it at any moment and start it again: it goes on from that
 * place, and every word is counted exactly once. wordcount-demo.sh does just that.
 */
#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <stmk_hash.h>

#define BATCH	8	/* words to a transaction */
#define REPORTS	16	/* how often a worker reports its progress */

static const char usage[] =
	"usage: wordcount REGION count FILE PART PARTS   count part 1 to PARTS of FILE\n"
	"       wordcount REGION audit PARTS             check the totals until all are done\n"
	"       wordcount REGION print\n"
	"       wordcount REGION remove\n";

struct place {
	uint64_t offset;	/* in the file */
	uint64_t words;		/* counted so far */
	uint64_t done;
};

static struct stmk_region *region;
static stmk_ref counts;		/* word -> uint64_t */
static stmk_ref places;		/* number of a part -> struct place */

static void check(int error, const char *what)
{
	if (error)
		errx(1, "%s: %s", what, error == -E2BIG ? "a word is longer than 16 MiB" :
		     stmk_strerror(error));
}

struct part {
	uint64_t number;
	const unsigned char *text;
	size_t size;		/* of the whole file */
	size_t start, end;	/* the part has the words that begin here */
	struct place reached;
};

static int count_batch(struct stmk_tx *tx, void *arg)
{
	struct part *part = arg;
	const unsigned char *text = part->text;
	struct place place;
	size_t at, length;
	void *value;
	int error;

	error = stmk_hash_modify(tx, places, &part->number, sizeof(part->number), &value,
				 sizeof(place));
	if (error)
		return error;
	place = *(struct place *)value;

	at = place.offset > part->start ? place.offset : part->start;
	for (int words = 0; words < BATCH && at < part->end; at++) {
		void *count;

		if (!isalpha(text[at]) || (at && isalpha(text[at - 1])))
			continue;
		for (length = 1; at + length < part->size && isalpha(text[at + length]); length++)
			;
		error = stmk_hash_modify(tx, counts, text + at, length, &count, sizeof(uint64_t));
		if (error)
			return error;
		++*(uint64_t *)count;
		place.words++;
		words++;
	}
	place.offset = at;
	place.done = at >= part->end;
	*(struct place *)value = place;
	part->reached = place;
	return 0;
}

static void count(const char *file, unsigned int number, unsigned int parts)
{
	struct part part = { .number = number };
	int fd = open(file, O_RDONLY);
	off_t size = fd < 0 ? -1 : lseek(fd, 0, SEEK_END);
	uint64_t reported = 0;

	if (size > 0)
		part.text = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
	if (size < 0 || part.text == MAP_FAILED)
		err(1, "%s", file);
	part.size = size;
	part.start = (uint64_t)size * (number - 1) / parts;
	part.end = (uint64_t)size * number / parts;

	do {
		check(stmk_run(region, STMK_AUTO, count_batch, &part), "counting");
		if (!reported)
			reported = part.reached.offset;
		if (part.reached.offset > reported + (part.end - part.start) / REPORTS) {
			reported = part.reached.offset;
			dprintf(STDOUT_FILENO, "%llu words\n",
				(unsigned long long)part.reached.words);
		}
	} while (!part.reached.done);
}

struct totals {
	uint64_t counted;	/* the sum of the counts in the map of words */
	uint64_t recorded;	/* the sum of what the workers say that they have counted */
	uint64_t done;
};

static int add_count(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	(void)tx;
	((struct totals *)arg)->counted += *(const uint64_t *)item->value;
	return 0;
}

static int add_place(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	const struct place *place = item->value;
	struct totals *totals = arg;

	(void)tx;
	totals->recorded += place->words;
	totals->done += place->done;
	return 0;
}

static int add_up(struct stmk_tx *tx, void *totals)
{
	return stmk_hash_scan(tx, counts, add_count, totals) ?:
	       stmk_hash_scan(tx, places, add_place, totals);
}

/* A snapshot sees one moment, however long it takes, and holds no worker up. */
static void audit(unsigned int parts)
{
	for (unsigned long audits = 1;; audits++) {
		struct totals totals = { 0 };

		check(stmk_run(region, STMK_SNAPSHOT, add_up, &totals), "auditing");
		if (totals.counted != totals.recorded)
			errx(1, "the map holds %llu words, but the workers have counted %llu",
			     (unsigned long long)totals.counted,
			     (unsigned long long)totals.recorded);
		if (totals.done >= parts) {
			printf("%lu audits\n", audits);
			return;
		}
		usleep(10000);
	}
}

static int print_word(struct stmk_tx *tx, const struct stmk_item *item, void *out)
{
	(void)tx;
	fprintf(out, "%llu %.*s\n", (unsigned long long)*(const uint64_t *)item->value,
		(int)item->key_size, (const char *)item->key);
	return 0;
}

/* A snapshot runs only once, so its body may print. */
static int print(struct stmk_tx *tx, void *out)
{
	return stmk_hash_scan(tx, counts, print_word, out);
}

static void attach(const char *name, unsigned int flags)
{
	check(stmk_open(name, flags, NULL, &region), name);
	check(stmk_hash_open(region, "counts", &counts), "counts");
	check(stmk_hash_open(region, "places", &places), "places");
}

static unsigned int parse(const char *text, unsigned long max)
{
	char *end;
	unsigned long value = strtoul(text, &end, 10);

	if (*end || value < 1 || value > max)
		errx(2, "%s is not a number from 1 to %lu", text, max);
	return value;
}

int main(int argc, char **argv)
{
	if (argc == 6 && !strcmp(argv[2], "count")) {
		unsigned int parts = parse(argv[5], 1000), part = parse(argv[4], parts);

		attach(argv[1], STMK_O_CREAT);
		count(argv[3], part, parts);
	} else if (argc == 4 && !strcmp(argv[2], "audit")) {
		unsigned int parts = parse(argv[3], 1000);

		attach(argv[1], STMK_O_CREAT);
		audit(parts);
	} else if (argc == 3 && !strcmp(argv[2], "print")) {
		attach(argv[1], 0);
		check(stmk_run(region, STMK_SNAPSHOT, print, stdout), "printing");
	} else if (argc == 3 && !strcmp(argv[2], "remove")) {
		check(stmk_unlink(argv[1]), argv[1]);
	} else {
		fputs(usage, stderr);
		return 2;
	}
	if (fflush(stdout) || ferror(stdout))
		err(1, "standard output");
	return 0;
}
