// SPDX-License-Identifier: MIT
/* Turns STMK_IOC_GRAPH's records into a picture. */
#include <inttypes.h>
#include <stdlib.h>

#include "draw.h"
#include "libstmk/admin/admin.h"
#include "report.h"

static int fetch(struct stmk_region *region, struct stmk_graph_record **records, uint32_t *count)
{
	/* The graph may grow between two calls. */
	for (uint32_t room = 256;; room = *count + *count / 4) {
		struct stmk_list_args args = { .count = room };
		int err;

		*records = xcalloc(room, sizeof(**records));
		args.records = (uintptr_t)*records;
		err = stmk_admin_call(region, STMK_IOC_GRAPH, &args);
		*count = args.count;
		if (!err && *count <= room)
			return 0;
		free(*records);
		if (err)
			return err;
	}
}

static void add_node(struct picture *p, const struct stmk_graph_record *node)
{
	char pid[32] = "pid unknown", state[48];

	if (node->pid)
		snprintf(pid, sizeof(pid), "pid %u", node->pid);
	if (node->stamp)
		snprintf(state, sizeof(state), "committed at %" PRIu64, (uint64_t)node->stamp);
	else
		snprintf(state, sizeof(state), node->live ? "live" : "ended with no write");
	picture_add_node(p, (struct picture_node){
		/*
		 * The kernel passes on the mode that the process logged, which may be any
		 * number.
		 */
		.text = xasprintf("%s, %s\nbegan at %" PRIu64 "\n%s", pid,
				  node->mode < NR_MODES ? mode_names[node->mode] : "unknown mode",
				  (uint64_t)node->began, state),
		.begin = node->began + 1,
		.end = node->stamp ?: NEVER,
		.commit = node->stamp,
		.dashed = !node->stamp,
	});
}

static void add_edge(struct picture *p, const struct map *nodes,
		     const struct stmk_graph_record *edge)
{
	static const enum edge_kind kinds[] = {
		[STMK_EDGE_WRITE_READ] = EDGE_WR,
		[STMK_EDGE_WRITE_WRITE] = EDGE_WW,
		[STMK_EDGE_READ_WRITE] = EDGE_RW,
		[STMK_EDGE_HANDLE] = EDGE_HANDLE,
	};
	uint32_t from = map_get(nodes, edge->from, 0), to = map_get(nodes, edge->to, 0);

	/* Skip the kinds of edge that only a newer module knows. */
	if (from != NIL && to != NIL && edge->kind < ARRAY_SIZE(kinds))
		picture_add_edge(p, from, to, kinds[edge->kind],
				 edge->kind == STMK_EDGE_HANDLE ? NULL : ref_label(edge->ref).text);
}

int draw_region(struct stmk_region *region, struct picture *p)
{
	struct stmk_graph_record *records;
	struct map nodes = {};
	uint32_t count;
	int err = fetch(region, &records, &count);

	if (err)
		return err;
	for (uint32_t i = 0; i < count; i++)
		if (records[i].kind == STMK_EDGE_NONE &&
		    map_add(&nodes, records[i].from, 0, p->nr_nodes) == p->nr_nodes)
			add_node(p, &records[i]);
	for (uint32_t i = 0; i < count; i++)
		if (records[i].kind != STMK_EDGE_NONE)
			add_edge(p, &nodes, &records[i]);
	if (stmk_admin_info(region)->order == STMK_REGION_REAL_TIME)
		picture_add_real_time(p);
	map_free(&nodes);
	free(records);
	return 0;
}
