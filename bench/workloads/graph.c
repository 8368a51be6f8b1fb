// SPDX-License-Identifier: GPL-2.0
/* Very short updates that seldom conflict, like the papers' ssca2: edges join adjacency lists. */
#include "access.h"

#define VERTICES	65536
#define EDGES_KEPT	7

/* A vertex keeps only its latest edges, so that a longer run does not make a larger graph. */
struct vertex {
	uint32_t degree;
	uint32_t edges[EDGES_KEPT];
};

struct edge {
	struct worker *worker;
	stmk_ref from;
	uint32_t to;
	uint32_t dropped;
};

static void create(struct subject *subject)
{
	subject->state = allocate(shrunk(VERTICES), sizeof(stmk_ref));
	objects_create(subject, subject->state, shrunk(VERTICES), sizeof(struct vertex), NULL);
}

static int add_body(struct stmk_tx *tx, void *arg)
{
	struct edge *edge = arg;
	struct vertex *vertex;
	uint32_t *place;

	edge->worker->tally.attempts++;
	vertex = edit(tx, edge->from, sizeof(*vertex));
	place = &vertex->edges[vertex->degree++ % EDGES_KEPT];
	edge->dropped = *place;
	*place = edge->to;
	return 0;
}

static void step(struct worker *worker)
{
	const stmk_ref *vertices = worker->subject->state;
	struct edge edge = { .worker = worker, .from = vertices[pick(worker, shrunk(VERTICES))] };

	edge.to = pick(worker, shrunk(VERTICES));
	run_writer(worker, add_body, &edge);
	worker->tally.checksum += (uint64_t)edge.to - edge.dropped;
	count(worker, MAIN, 1);
}

static int check_body(struct stmk_tx *tx, void *arg)
{
	const struct subject *subject = arg;
	const stmk_ref *vertices = subject->state;
	const struct vertex *vertex;
	uint64_t degrees = 0, sum = 0;
	size_t i, j;

	for (i = 0; i < shrunk(VERTICES); i++) {
		vertex = see(tx, vertices[i], sizeof(*vertex));
		degrees += vertex->degree;
		for (j = 0; j < EDGES_KEPT; j++)
			sum += vertex->edges[j];
	}
	expect(degrees == subject->total.done[MAIN] && sum == subject->total.checksum);
	return 0;
}

static void check(struct subject *subject)
{
	must_run(subject, STMK_SNAPSHOT, check_body, subject);
}

const struct workload_ops graph_ops = { .create = create, .step = step, .check = check };
