/* SPDX-License-Identifier: MIT */
/* Draws a precedence graph in Graphviz's DOT. */
#ifndef HISTORY_PICTURE_H
#define HISTORY_PICTURE_H

#include "judge.h"

struct picture_node {
	char *text;		/* its lines; the picture frees it */
	/* In real time it precedes every node whose begin is past its end. */
	uint64_t begin, end;
	/* Rises in the order in which writers committed; 0 for the rest. */
	uint64_t commit;
	bool dashed;
};

/* All zero is an empty one. */
struct picture {
	struct picture_node *nodes;
	struct picture_edge *edges;
	uint32_t nr_nodes, nr_edges;
};

/* Nodes are numbered from 0 as they are added. */
void picture_add_node(struct picture *p, struct picture_node node);
/* @object is NULL for a kind that has none. */
void picture_add_edge(struct picture *p, uint32_t from, uint32_t to, enum edge_kind kind,
		      const char *object);
/* Adds those edges of real-time order that its other edges do not imply. */
void picture_add_real_time(struct picture *p);
void picture_put(FILE *out, struct picture *p, const char *title);
void picture_free(struct picture *p);

#endif
