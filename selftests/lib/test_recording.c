// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <ftw.h>
#include <stdlib.h>

#include "history/recording.h"
#include "history/report.h"
#include "test_recording.h"

static char *directory;

const char *test_record_start(void)
{
	directory = xasprintf("%s/stmk-record-XXXXXX", getenv("TMPDIR") ?: "/tmp");
	if (!mkdtemp(directory) || setenv("STMK_RECORD", directory, 1))
		err(1, "%s", directory);
	return directory;
}

static int remove_one(const char *path, const struct stat *st __attribute((unused)),
		      int type __attribute((unused)), struct FTW *walk __attribute((unused)))
{
	return remove(path);
}

void test_record_stop(void)
{
	unsetenv("STMK_RECORD");
	if (nftw(directory, remove_one, 4, FTW_DEPTH | FTW_PHYS))
		err(1, "%s", directory);
	free(directory);
	directory = NULL;
}

static void add_region(struct test_judgement *j, struct history *h, FILE *report)
{
	struct verdict verdict;

	judge(h, CRITERION_OPACITY, DEFAULT_BUDGET, &verdict);
	report_text(report, "recording", h, &verdict);
	j->opaque &= verdict.outcome == OUTCOME_YES && !verdict.hypothesis_failed;
	j->regions++;
	j->transactions += h->nr_txs;
	for (uint32_t i = 0; i < h->nr_txs; i++)
		j->by_status[h->txs[i].status]++;
	for (uint32_t i = 0; i < h->nr_ops; i++) {
		j->reads += !h->ops[i].write;
		j->writes += h->ops[i].write;
	}
	verdict_free(&verdict);
	history_free(h);
}

const struct test_judgement *test_record_judge(const char *dir)
{
	static struct test_judgement j;
	struct recording recording;
	struct input_error error;
	struct history h;
	FILE *report;
	int ret;

	j = (struct test_judgement){ .opaque = true };
	report = fmemopen(j.report, sizeof(j.report) - 1, "w");
	if (!report)
		err(1, "fmemopen");
	ret = recording_open(dir, &recording, &error);
	if (!ret) {
		while ((ret = recording_next(&recording, &h, &error)) > 0)
			add_region(&j, &h, report);
		recording_close(&recording);
	}
	if (ret) {
		j.opaque = false;
		fputs(error.cause, report);
	}
	fclose(report);
	return &j;
}
