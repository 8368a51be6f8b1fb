// SPDX-License-Identifier: MIT
/* Counts its own runs. Start any number at once, and kill any: no count is lost. */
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
	int runs, err = stmk_open("hello", STMK_O_CREAT, NULL, &region);

	err = err ?: stmk_root(region, "runs", sizeof(runs), &counter);
	err = err ?: stmk_run(region, STMK_AUTO, count, &runs);
	if (err)
		fprintf(stderr, "hello: %s\n", stmk_strerror(err));
	else
		printf("This is run %d.\n", runs);
	return err ? 1 : 0;
}
