// SPDX-License-Identifier: GPL-2.0
/*
 * Maze routing by Lee's algorithm, like labyrinth+ in the paper on DATM. One transaction both
 * takes a job from the shared list and routes it. The search runs on a private copy of the grid,
 * and the transaction then reads and writes only the cells that it chose. Each job also removes
 * an old wire, so the grid never fills.
 */
#include <stdlib.h>

#include "access.h"

#define SIDE		64
#define LAYERS		3
#define CELLS		(SIDE * SIDE * LAYERS)
#define TILE_CELLS	16
#define TILES		(CELLS / TILE_CELLS)
#define WIRES		32
#define WIRE_MAX	255
#define SEARCHES_MAX	8

struct maze {
	stmk_ref next_job;
	stmk_ref wires[WIRES];
	stmk_ref tiles[TILES];	/* for each cell, one more than its wire's number, or 0 */
};

struct wire {
	uint16_t len;
	uint16_t cells[WIRE_MAX];
};

/*
 * A worker's private memory. A partial rollback does not restore it, which is harmless: @grid is
 * only a hint, and is_free() checks each route against the real one.
 */
struct router {
	struct worker *worker;
	const struct maze *maze;
	uint8_t grid[CELLS];
	uint16_t distance[CELLS];
	uint16_t queue[CELLS];
};

static void create(struct subject *subject)
{
	struct maze *maze = allocate(1, sizeof(*maze));

	subject->state = maze;
	objects_create(subject, &maze->next_job, 1, sizeof(uint64_t), NULL);
	objects_create(subject, maze->wires, WIRES, sizeof(struct wire), NULL);
	objects_create(subject, maze->tiles, TILES, TILE_CELLS, NULL);
}

static void attach(struct worker *worker)
{
	struct router *router = allocate(1, sizeof(*router));

	router->worker = worker;
	router->maze = worker->subject->state;
	worker->own = router;
}

static void detach(struct worker *worker)
{
	free(worker->own);
}

static int neighbours(int cell, int *next)
{
	static const int strides[] = { 1, SIDE, SIDE * SIDE, CELLS };
	int axis, n = 0;

#pragma GCC unroll 3
	for (axis = 0; axis < 3; axis++) {
		if (cell % strides[axis + 1] >= strides[axis])
			next[n++] = cell - strides[axis];
		if (cell % strides[axis + 1] < strides[axis + 1] - strides[axis])
			next[n++] = cell + strides[axis];
	}
	return n;
}

/* Leaves @wire empty if there is no way. */
static void search(struct router *router, int from, int to, struct wire *wire)
{
	uint16_t *distance = router->distance, *queue = router->queue;
	int head = 0, tail = 0, next[6], cell, n;

	wire->len = 0;
	if (router->grid[from])
		return;
	memset(router->distance, 0, sizeof(router->distance));
	distance[from] = 1;
	for (queue[tail++] = from; head < tail && !distance[to];) {
		cell = queue[head++];
		for (n = neighbours(cell, next); n--;) {
			if (distance[next[n]] || router->grid[next[n]])
				continue;
			distance[next[n]] = distance[cell] + 1;
			queue[tail++] = next[n];
		}
	}
	if (!distance[to] || distance[to] > WIRE_MAX)
		return;
	for (cell = to; cell != from; cell = next[n]) {
		wire->cells[wire->len++] = cell;
		for (n = neighbours(cell, next) - 1; distance[next[n]] != distance[cell] - 1; n--)
			;
	}
	wire->cells[wire->len++] = from;
}

static uint8_t owner(struct stmk_tx *tx, const struct maze *maze, int cell)
{
	const uint8_t *tile = see(tx, maze->tiles[cell / TILE_CELLS], TILE_CELLS);

	return tile[cell % TILE_CELLS];
}

static bool is_free(struct stmk_tx *tx, struct router *router, const struct wire *wire)
{
	bool free = true;
	int i;

	for (i = 0; i < wire->len; i++) {
		if (owner(tx, router->maze, wire->cells[i])) {
			router->grid[wire->cells[i]] = 1;
			free = false;
		}
	}
	return free;
}

static void lay(struct stmk_tx *tx, const struct maze *maze, const struct wire *wire, uint8_t mark)
{
	uint8_t *tile;
	int i;

	for (i = 0; i < wire->len; i++) {
		tile = edit(tx, maze->tiles[wire->cells[i] / TILE_CELLS], TILE_CELLS);
		tile[wire->cells[i] % TILE_CELLS] = mark;
	}
}

static int route_body(struct stmk_tx *tx, void *arg)
{
	struct router *router = arg;
	const struct maze *maze = router->maze;
	uint64_t *next_job, job, random;
	struct wire new, *old;
	int from, to, tries;

	router->worker->tally.attempts++;
	next_job = edit(tx, maze->next_job, sizeof(*next_job));
	job = (*next_job)++;
	stmk_publish(tx, maze->next_job);

	random = job * 0x9e3779b97f4a7c15ULL;
	from = random_below(&random, CELLS);
	to = random_below(&random, CELLS);
	for (tries = 0; tries < SEARCHES_MAX; tries++) {
		search(router, from, to, &new);
		if (is_free(tx, router, &new))
			break;
		new.len = 0;
	}
	old = edit(tx, maze->wires[job % WIRES], sizeof(*old));
	lay(tx, maze, old, 0);
	lay(tx, maze, &new, job % WIRES + 1);
	old->len = new.len;
	memcpy(old->cells, new.cells, new.len * sizeof(new.cells[0]));
	return 0;
}

static int copy_body(struct stmk_tx *tx, void *arg)
{
	struct router *router = arg;
	int i;

	for (i = 0; i < TILES; i++)
		memcpy(router->grid + i * TILE_CELLS, see(tx, router->maze->tiles[i], TILE_CELLS),
		       TILE_CELLS);
	return 0;
}

static void step(struct worker *worker)
{
	run_as(worker, STMK_SNAPSHOT, copy_body, worker->own);
	run_writer(worker, route_body, worker->own);
	count(worker, MAIN, 1);
}

static bool touches(int cell, int other)
{
	int next[6], n;

	for (n = neighbours(cell, next); n--;)
		if (next[n] == other)
			return true;
	return false;
}

/* Every wire is whole and owns its cells, and no other cell is taken. */
static int check_body(struct stmk_tx *tx, void *arg)
{
	const struct subject *subject = arg;
	const struct maze *maze = subject->state;
	const uint64_t *next_job = see(tx, maze->next_job, sizeof(*next_job));
	const struct wire *wire;
	int i, j, laid = 0;

	expect(*next_job == subject->total.done[MAIN]);
	for (i = 0; i < WIRES; i++) {
		wire = see(tx, maze->wires[i], sizeof(*wire));
		for (j = 0; j < wire->len; j++) {
			expect(owner(tx, maze, wire->cells[j]) == i + 1);
			expect(!j || touches(wire->cells[j - 1], wire->cells[j]));
		}
		laid += wire->len;
	}
	expect(laid);
	for (i = 0; i < CELLS; i++)
		laid -= !!owner(tx, maze, i);
	expect(!laid);
	return 0;
}

static void check(struct subject *subject)
{
	must_run(subject, STMK_SNAPSHOT, check_body, subject);
}

const struct workload_ops maze_ops = {
	.create = create,
	.attach = attach,
	.step = step,
	.detach = detach,
	.check = check,
};
