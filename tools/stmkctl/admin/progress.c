// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <unistd.h>

#include "progress.h"
#include "units.h"

#define ERASE_LINE "\r\033[K"

void progress_start(struct progress *progress, const char *verb, bool forced)
{
	bool terminal = isatty(STDERR_FILENO);

	*progress = (struct progress){
		.verb = forced || terminal ? verb : NULL,
		.terminal = terminal,
		.shown = forced,
		.next = forced ? 0 : now_ns() + NSEC_PER_SEC,
	};
}

static void put_line(struct progress *progress)
{
	fprintf(stderr, "%s%s %" PRIu64 " objects, %s", progress->terminal ? ERASE_LINE : "",
		progress->verb, progress->objects, bytes_word(progress->bytes).text);
}

void progress_step(struct progress *progress, uint64_t done, uint64_t total)
{
	if (!progress->verb || now_ns() < progress->next)
		return;
	progress->next = now_ns() + NSEC_PER_SEC / (progress->terminal ? 5 : 1);
	progress->shown = true;
	put_line(progress);
	if (total)
		fprintf(stderr, " (%d%%)", done < total ? (int)(100.0 * done / total) : 99);
	if (!progress->terminal)
		fputc('\n', stderr);
}

void progress_end(struct progress *progress, bool succeeded)
{
	if (progress->shown && succeeded) {
		put_line(progress);
		fputs(" (done)\n", stderr);
	} else if (progress->shown && progress->terminal) {
		fputs(ERASE_LINE, stderr);
	}
}
