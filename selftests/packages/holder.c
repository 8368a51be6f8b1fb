// SPDX-License-Identifier: GPL-2.0
/* Keeps the region of samples/hello.c open, and counts one run for each line of input. */
#include <stdio.h>
#include <stmk.h>

static stmk_ref counter;

static int count(struct stmk_tx *tx, void *result)
{
	int *runs = stmk_modify(tx, counter, sizeof(*runs));

	if (!runs)
		return stmk_error(tx);
	*(int *)result = ++*runs;
	return 0;
}

int main(void)
{
	struct stmk_region *region;
	int runs, err = stmk_open("hello", 0, NULL, &region);

	err = err ?: stmk_root(region, "runs", sizeof(runs), &counter);
	while (!err && getchar() == '\n') {
		err = stmk_run(region, STMK_AUTO, count, &runs);
		if (!err)
			printf("%d\n", runs);
		fflush(stdout);
	}
	if (err)
		fprintf(stderr, "holder: %s\n", stmk_strerror(err));
	return err ? 1 : 0;
}
