// SPDX-License-Identifier: GPL-2.0
/*
 * Makes random schedules. With uniform choices, most transactions would end in a cycle and prove
 * little. So each schedule first draws its own probabilities, its "habits", and then mixes a few
 * slow transactions with many quick ones.
 */
#include "schedule.h"
#include "test_region.h"

#define MAX_SLOTS 7

struct slot {
	int tx;		/* the last one begun here, or -1 */
	bool live;
	bool writes;
	int accesses;	/* still to make */
	int pace;	/* the chance, in percent, that it takes its turn */
};

struct generator {
	struct schedule *schedule;
	uint64_t random;
	struct slot slots[MAX_SLOTS];
	int next_tx;
	int next_new;
	int next_value;

	/* The habits. Chances are in percent. */
	int nr_slots;
	int nr_txs;
	int nr_objects;
	int reorder;
	int snapshot;
	int blind;
	int gc;
	int lifecycle;
	int names;
	int long_reads;
	int empty;
	int slow;
	int slow_accesses;
};

static int below(struct generator *g, int bound)
{
	return test_below(&g->random, bound);
}

static bool chance(struct generator *g, int percent)
{
	return below(g, 100) < percent;
}

static int one_of(struct generator *g, int a, int b, int c, int d)
{
	int choices[] = { a, b, c, d };

	return choices[below(g, 4)];
}

static struct step *emit(struct generator *g, enum step_kind kind, int tx, int object)
{
	struct step *step = &g->schedule->steps[g->schedule->count++];

	*step = (struct step){ .kind = kind, .tx = tx, .object = object, .on = -1 };
	return step;
}

static void begin(struct generator *g, struct slot *slot)
{
	struct step *step = emit(g, STEP_BEGIN, g->next_tx++, 0);
	bool slow = slot != g->slots && chance(g, g->slow);

	if (chance(g, g->snapshot))
		step->mode = STMK_SNAPSHOT;
	else if (chance(g, slow ? 40 : 10))
		step->mode = STMK_READ_ONLY;
	else
		step->mode = chance(g, g->reorder) ? STMK_REORDER : STMK_RESTART;
	step->on = slot->tx;

	*slot = (struct slot){
		.tx = step->tx,
		.live = true,
		.writes = step->mode == STMK_REORDER || step->mode == STMK_RESTART,
		.accesses = 1 + below(g, slow ? g->slow_accesses : 3),
		.pace = slow ? one_of(g, 8, 15, 30, 50) : 100,
	};
	/* Only a transaction that has read can be overtaken. */
	if (slow && chance(g, 80))
		emit(g, STEP_READ, slot->tx, below(g, g->nr_objects));
}

static int pick_object(struct generator *g)
{
	if (g->next_new > MODEL_FIRST_NEW && chance(g, 25))
		return MODEL_FIRST_NEW + below(g, g->next_new - MODEL_FIRST_NEW);
	return below(g, g->nr_objects);
}

static int pick_name(struct generator *g)
{
	return MODEL_FIRST_NAME + below(g, MODEL_OBJECTS - MODEL_FIRST_NAME);
}

/* Every write has a new value, so that a read tells which version it found. */
static void change(struct generator *g, int tx)
{
	int object = pick_object(g), value = ++g->next_value;

	if (chance(g, g->names)) {
		emit(g, STEP_WRITE, tx, pick_name(g))->value = chance(g, 25) ? 0 : object + 1;
	} else if (g->next_new < MODEL_FIRST_NAME && chance(g, g->lifecycle)) {
		emit(g, STEP_ALLOC, tx, g->next_new++)->value = value;
	} else if (chance(g, g->lifecycle / 2)) {
		emit(g, STEP_FREE, tx, object);
	} else if (chance(g, g->lifecycle)) {
		emit(g, STEP_ADD, tx, object)->value = value * 1000;
	} else if (chance(g, g->blind)) {
		emit(g, STEP_WRITE, tx, object)->value = value;
	} else if (chance(g, 50)) {
		emit(g, STEP_MODIFY, tx, object)->value = value;
	} else {
		emit(g, STEP_READ, tx, object);
		emit(g, STEP_WRITE, tx, object)->value = value;
	}
}

static void access_object(struct generator *g, struct slot *slot)
{
	slot->accesses--;
	/* Now and then a reader writes, and must be refused. */
	if (slot->writes ? chance(g, slot->accesses ? 40 : 90) : !below(g, 300))
		change(g, slot->tx);
	else if (chance(g, g->names))
		emit(g, STEP_READ, slot->tx, pick_name(g));
	else
		emit(g, chance(g, g->long_reads) ? STEP_LONG_READ : STEP_READ, slot->tx,
		     pick_object(g));
}

static void end(struct generator *g, struct slot *slot)
{
	slot->live = false;
	if (!chance(g, 3))
		emit(g, chance(g, 5) ? STEP_ABORT : STEP_COMMIT, slot->tx, 0);
	else
		emit(g, STEP_CLOSE, slot->tx, 0);
	if (chance(g, g->empty))
		emit(g, STEP_EMPTY, slot->tx, 0);
	if (chance(g, 5))
		emit(g, STEP_CLOSE, slot->tx, 0);
}

static void take_turn(struct generator *g, struct slot *slot)
{
	if (!slot->live)
		begin(g, slot);
	else if (slot->accesses)
		access_object(g, slot);
	else
		end(g, slot);
	if (chance(g, g->gc))
		emit(g, STEP_GC, 0, 0);
}

static void choose_habits(struct generator *g)
{
	g->schedule->order = below(g, 3);
	g->nr_slots = 2 + below(g, MAX_SLOTS - 1);
	g->nr_txs = one_of(g, 8, 16, 32, MODEL_SETUP - 1);
	g->nr_objects = 2 + below(g, MODEL_FIRST_NEW - 1);
	g->reorder = one_of(g, 0, 30, 80, 100);
	g->snapshot = one_of(g, 0, 0, 4, 12);
	g->blind = one_of(g, 10, 50, 80, 100);
	g->gc = one_of(g, 0, 3, 15, 60);
	g->lifecycle = one_of(g, 0, 0, 8, 24);
	g->names = one_of(g, 0, 0, 0, 20);
	g->long_reads = chance(g, 2) ? 10 : 0;
	g->empty = chance(g, 8) ? 20 : 0;
	g->slow = 50;
	g->slow_accesses = one_of(g, 3, 6, 6, 14);
	if (chance(g, 65))
		return;

	/*
	 * The other schedules are tangles: many transactions overlap and may reorder, and their
	 * writes are mostly blind, so that few conflicts end them.
	 */
	g->nr_slots = MAX_SLOTS - below(g, 3);
	g->nr_txs = one_of(g, 16, 32, 48, MODEL_SETUP - 1);
	g->nr_objects = MODEL_FIRST_NEW - below(g, 3);
	g->reorder = 100;
	g->snapshot = 0;
	g->blind = one_of(g, 80, 100, 100, 100);
	g->slow = 90;
}

void schedule_generate(struct schedule *schedule, uint64_t seed)
{
	struct generator g = {
		.schedule = schedule,
		.random = seed,
		.next_tx = 1,
		.next_new = MODEL_FIRST_NEW,
	};
	/* A history has more steps than its schedule, and the end needs room too. */
	int room = SCHEDULE_STEPS / 2 - 4 * MODEL_OBJECTS;
	int live = 0;

	schedule->seed = seed;
	schedule->count = 0;
	choose_habits(&g);
	for (int i = 0; i < g.nr_slots; i++)
		g.slots[i].tx = -1;

	while ((live || g.next_tx < g.nr_txs) && schedule->count < room) {
		struct slot *slot = &g.slots[below(&g, g.nr_slots)];

		if (slot->live ? !chance(&g, slot->pace) : g.next_tx == g.nr_txs)
			continue;
		live -= slot->live;
		/* Often several steps in a row, so that transactions also follow each other. */
		do {
			take_turn(&g, slot);
		} while (slot->live && slot->pace == 100 && schedule->count < room &&
			 chance(&g, 70));
		live += slot->live;
	}

	/*
	 * End with a snapshot of the final state, which shows where each write was placed. It
	 * leaves out the allocated objects, since reading one that does not exist would fail all
	 * later reads.
	 */
	emit(&g, STEP_BEGIN, g.next_tx, 0)->mode = STMK_SNAPSHOT;
	for (int o = 0; o < g.nr_objects; o++)
		emit(&g, STEP_READ, g.next_tx, o);
}
