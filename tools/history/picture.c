// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "common/escape.h"
#include "picture.h"
#include "report.h"

/* All edges between two nodes are drawn as one arrow. Its label lists at most this many. */
#define SHOWN_EDGES 4

struct picture_edge {
	uint32_t from, to;
	enum edge_kind kind;
	char *text;
};

void picture_add_node(struct picture *p, struct picture_node node)
{
	p->nodes = grow(p->nodes, p->nr_nodes, sizeof(*p->nodes));
	p->nodes[p->nr_nodes++] = node;
}

void picture_add_edge(struct picture *p, uint32_t from, uint32_t to, enum edge_kind kind,
		      const char *object)
{
	p->edges = grow(p->edges, p->nr_edges, sizeof(*p->edges));
	p->edges[p->nr_edges++] = (struct picture_edge){
		from, to, kind,
		object ? xasprintf("%s(%s)", edge_names[kind], object) :
			 xasprintf("%s", edge_names[kind]),
	};
}

void picture_add_real_time(struct picture *p)
{
	struct keyed *begins = xcalloc(p->nr_nodes, sizeof(*begins));
	struct keyed *ends = xcalloc(p->nr_nodes, sizeof(*ends));
	uint32_t implied = 0, ended = 0;
	uint64_t latest_begin = 0;

	for (uint32_t i = 0; i < p->nr_nodes; i++) {
		begins[i] = (struct keyed){ p->nodes[i].begin, i };
		ends[i] = (struct keyed){ p->nodes[i].end, i };
	}
	sort_keyed(begins, p->nr_nodes);
	sort_keyed(ends, p->nr_nodes);

	for (const struct keyed *next = begins; next < begins + p->nr_nodes; next++) {
		for (; ended < p->nr_nodes && ends[ended].key < next->key; ended++)
			if (p->nodes[ends[ended].index].begin > latest_begin)
				latest_begin = p->nodes[ends[ended].index].begin;
		/*
		 * Skip the nodes that ended before another one began which has also ended by
		 * now. They precede @next through that one, so they need no edge of their own.
		 */
		while (implied < ended && ends[implied].key < latest_begin)
			implied++;
		for (uint32_t i = implied; i < ended; i++)
			picture_add_edge(p, ends[i].index, next->index, EDGE_REAL_TIME, NULL);
	}
	free(begins);
	free(ends);
}

static int by_ends(const void *left, const void *right)
{
	const struct picture_edge *a = left, *b = right;

	if (a->from != b->from)
		return a->from < b->from ? -1 : 1;
	if (a->to != b->to)
		return a->to < b->to ? -1 : 1;
	return a->kind != b->kind ? (int)b->kind - (int)a->kind : strcmp(a->text, b->text);
}

static void put_node(FILE *out, const struct picture_node *node, uint32_t index)
{
	char *text = xasprintf("%s", node->text), *rest = text;

	fprintf(out, "\tn%u [label=\"", index);
	while (rest) {
		put_dot(out, strsep(&rest, "\n"));
		fputs(rest ? "\\n" : "\"", out);
	}
	fputs(node->dashed ? ", style=dashed];\n" : "];\n", out);
	free(text);
}

/* Draws one arrow for all edges that join the same nodes as @first. Returns the edge after them. */
static const struct picture_edge *put_arrow(FILE *out, const struct picture *p,
					    const struct picture_edge *first)
{
	uint64_t from = p->nodes[first->from].commit, to = p->nodes[first->to].commit;
	const struct picture_edge *edge, *end = p->edges + p->nr_edges;
	unsigned int reasons = 0;

	fprintf(out, "\tn%u -> n%u [label=\"", first->from, first->to);
	for (edge = first; edge < end && edge->from == first->from && edge->to == first->to;
	     edge++) {
		if (edge != first && !by_ends(edge, edge - 1))
			continue;
		if (reasons <= SHOWN_EDGES) {
			fputs(reasons ? "\\n" : "", out);
			put_dot(out, reasons < SHOWN_EDGES ? edge->text : "...");
		}
		reasons++;
	}
	fputc('"', out);
	if (to && from > to)
		fputs(", color=red, fontcolor=red", out);
	else if (first->kind == EDGE_REAL_TIME || first->kind == EDGE_HANDLE)
		fputs(", style=dotted", out);
	fputs("];\n", out);
	return edge;
}

void picture_put(FILE *out, struct picture *p, const char *title)
{
	fputs("digraph precedence {\n\trankdir=LR;\n\tnode [shape=box];\n\tlabel=\"", out);
	put_dot(out, title);
	fputs("\";\n", out);
	for (uint32_t i = 0; i < p->nr_nodes; i++)
		put_node(out, &p->nodes[i], i);
	if (p->nr_edges) {
		qsort(p->edges, p->nr_edges, sizeof(*p->edges), by_ends);
		for (const struct picture_edge *edge = p->edges; edge < p->edges + p->nr_edges;)
			edge = put_arrow(out, p, edge);
	}
	fputs("}\n", out);
}

void picture_free(struct picture *p)
{
	for (uint32_t i = 0; i < p->nr_nodes; i++)
		free(p->nodes[i].text);
	for (uint32_t i = 0; i < p->nr_edges; i++)
		free(p->edges[i].text);
	free(p->nodes);
	free(p->edges);
	*p = (struct picture){};
}
