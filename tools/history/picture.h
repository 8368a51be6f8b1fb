/* SPDX-License-Identifier: MIT */
/* Draws a precedence graph in Graphviz's DOT. */
#ifndef HISTORY_PICTURE_H
#define HISTORY_PICTURE_H

#include "judge.h"

struct picture_node {
	char *text;		/* may have several lines; picture_free() frees it */
	/* One node precedes another in real time if its @end is below the other's @begin. */
	uint64_t begin, end;
	/* For a committed writer, a number that is higher for a later commit. Otherwise 0. */
	uint64_t commit;
	bool dashed;
};

/* A zeroed picture is an empty one. */
struct picture {
	struct picture_node *nodes;
	struct picture_edge *edges;
	uint32_t nr_nodes, nr_edges;
};

/* Nodes are numbered from 0 as they are added. */
void picture_add_node(struct picture *p, struct picture_node node);
/* @object names what the two conflict on. It is NULL for real-time and handle edges. */
void picture_add_edge(struct picture *p, uint32_t from, uint32_t to, enum edge_kind kind,
		      const char *object);
/* Adds the edges of real-time order, except those that follow from other real-time edges. */
void picture_add_real_time(struct picture *p);
void picture_put(FILE *out, struct picture *p, const char *title);
void picture_free(struct picture *p);

#endif
