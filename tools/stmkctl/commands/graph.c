// SPDX-License-Identifier: MIT
/* stmkctl graph */
#include <errno.h>

#include <stmk.h>

#include "admin/client.h"
#include "commands.h"
#include "history/draw.h"

static int run_graph(int argc, char **argv)
{
	static const struct option long_options[] = { { "help", no_argument, NULL, 'h' }, {} };
	struct stmk_region *region;
	struct picture picture = {};
	const char *name;
	int err;

	next_option(&graph_command, argc, argv, long_options);
	if (argc - optind != 1)
		return usage_error(&graph_command, "name one region");
	name = argv[optind];

	/*
	 * The engine brings its graph up to date only for a member that may write the region, so
	 * ask for that right first. A reader gets the graph as the engine last needed it.
	 */
	err = stmk_open(name, 0, NULL, &region);
	if (err == -EACCES)
		err = stmk_open(name, STMK_O_RDONLY, NULL, &region);
	if (!err) {
		err = draw_region(region, &picture);
		stmk_close(region);
	}
	if (err)
		return region_fail(name, err);
	picture_put(stdout, &picture, name);
	picture_free(&picture);
	return STATUS_OK;
}

const struct command graph_command = {
	.name = "graph",
	.arguments = "REGION",
	.summary = "Print a region's precedence graph as DOT",
	.help =
	"It holds the live transactions, and those that one of them may come to precede.\n"
	"Without write permission, it is the graph as the engine last needed it.\n"
	"\n"
	"  stmkctl graph REGION | dot -Tsvg >graph.svg\n",
	.run = run_graph,
};
