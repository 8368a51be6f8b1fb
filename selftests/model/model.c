// SPDX-License-Identifier: GPL-2.0
#include <assert.h>
#include <string.h>

#include "model.h"

#define ONLY(tx) (UINT64_C(1) << (tx))

#define for_each_tx(tx, set) \
	for (uint64_t rest = (set); rest && ((tx) = __builtin_ctzll(rest), true); rest &= rest - 1)

void model_init(struct model *m, enum stmk_order order)
{
	memset(m, 0, sizeof(*m));
	m->order = order;
	m->ended = ONLY(MODEL_SETUP);
	for (int o = 0; o < MODEL_OBJECTS; o++) {
		m->objects[o].count = 1;
		m->objects[o].versions[0].exists = o < MODEL_FIRST_NEW;
		m->objects[o].versions[0].writer = MODEL_SETUP;
	}
}

int model_latest(const struct model *m, int object)
{
	return m->objects[object].count - 1;
}

void model_begin(struct model *m, int tx, enum stmk_mode mode, int previous)
{
	struct model_tx *t = &m->txs[tx];

	t->mode = mode;
	t->ended_before = m->ended;
	if (m->order == STMK_ORDER_REAL_TIME)
		t->ordered_after = m->ended;
	else if (m->order == STMK_ORDER_HANDLE && previous >= 0)
		t->ordered_after = ONLY(previous);
	m->live |= ONLY(tx);

	/* A snapshot counts as having read every object. */
	if (mode != STMK_SNAPSHOT)
		return;
	for (int o = 0; o < MODEL_OBJECTS; o++)
		model_read(m, tx, o, model_latest(m, o));
	m->snapshots |= ONLY(tx);
}

/* Whether it committed or aborted, a transaction stays in the graph with its reads. */
void model_end(struct model *m, int tx)
{
	m->live &= ~ONLY(tx);
	m->ended |= ONLY(tx);
}

/* The precedence graph: @before[t] is the set of transactions that have an edge to t. */
static void find_edges(const struct model *m, uint64_t before[MODEL_TXS])
{
	int tx;

	for (tx = 0; tx < MODEL_TXS; tx++)
		before[tx] = m->txs[tx].ordered_after;

	for (int o = 0; o < MODEL_OBJECTS; o++) {
		for (int i = 0; i < m->objects[o].count; i++) {
			const struct model_version *v = &m->objects[o].versions[i];

			for_each_tx(tx, v->readers)
				before[tx] |= ONLY(v->writer);	/* read after write */
			if (!i)
				continue;
			before[v->writer] |= v->snapshots;
			before[v->writer] |= ONLY(v[-1].writer);	/* write after write */
			/* write after read */
			before[v->writer] |= (v[-1].readers | v[-1].adder) & ~ONLY(v->writer);
		}
	}
}

/* Keeps removing transactions that nothing precedes. Only a cycle can leave some over. */
static bool acyclic(const struct model *m)
{
	uint64_t before[MODEL_TXS], left = m->live | m->ended, was;
	int tx;

	find_edges(m, before);
	do {
		was = left;
		for_each_tx(tx, was)
			if (!(before[tx] & left))
				left &= ~ONLY(tx);
	} while (left != was);
	return !left;
}

int model_distance(const struct model *m, int from, int to)
{
	uint64_t before[MODEL_TXS], reached = ONLY(to), was = 0;
	int tx;

	find_edges(m, before);
	for (int edges = 1; reached != was; edges++) {
		was = reached;
		for_each_tx(tx, was)
			reached |= before[tx];
		if (reached & ONLY(from))
			return edges;
	}
	return 0;
}

int model_version_read(const struct model *m, int tx, int object)
{
	for (int i = 0; i < m->objects[object].count; i++)
		if (m->objects[object].versions[i].readers & ONLY(tx))
			return i;
	return -1;
}

bool model_overtaken(const struct model *m, int tx)
{
	for (int o = 0; o < MODEL_OBJECTS; o++) {
		int read = model_version_read(m, tx, o);

		if (read >= 0 && read != model_latest(m, o))
			return true;
	}
	return false;
}

bool model_wrote(const struct model *m, int tx)
{
	for (int o = 0; o < MODEL_OBJECTS; o++)
		if (m->txs[tx].writes[o].change != MODEL_UNCHANGED)
			return true;
	return false;
}

void model_read(struct model *m, int tx, int object, int version)
{
	m->objects[object].versions[version].readers |= ONLY(tx);
}

bool model_can_read(struct model *m, int tx, int object, int version)
{
	struct model_version *v = &m->objects[object].versions[version];
	uint64_t readers = v->readers;
	bool can;

	v->readers |= ONLY(tx);
	can = acyclic(m);
	v->readers = readers;
	return can;
}

int model_would_read(struct model *m, int tx, int object)
{
	int version = model_latest(m, object);

	while (!model_can_read(m, tx, object, version)) {
		version--;
		assert(version >= 0);	/* both papers prove that some version fits */
	}
	return version;
}

static void insert_version(struct model *m, int tx, int object, int after)
{
	const struct model_write *w = &m->txs[tx].writes[object];
	struct model_object *o = &m->objects[object];
	struct model_version *v = &o->versions[after + 1];

	memmove(v + 1, v, (o->count++ - after - 1) * sizeof(*v));
	*v = (struct model_version){
		.exists = w->change != MODEL_FREE,
		.value = w->value + (w->change == MODEL_ADD ? v[-1].value : 0),
		.writer = tx,
		.snapshots = m->snapshots,
	};
	if (w->change == MODEL_ADD)
		v[-1].adder |= ONLY(tx);
}

static void remove_version(struct model *m, int object, int version)
{
	struct model_object *o = &m->objects[object];
	struct model_version *v = &o->versions[version];

	v[-1].adder &= ~ONLY(v->writer);
	memmove(v, v + 1, (--o->count - version) * sizeof(*v));
}

/* The rules, apart from cycles, for putting the write of @tx right after version @after. */
static bool may_follow(const struct model *m, int tx, int object, int after)
{
	const struct model_version *versions = m->objects[object].versions;
	const struct model_tx *t = &m->txs[tx];
	enum model_change change = t->writes[object].change;
	int read = model_version_read(m, tx, object);
	int latest = model_latest(m, object);

	if (!versions[after].exists && change != MODEL_ALLOC && object < MODEL_FIRST_NAME)
		return false;
	if (after != latest && (t->mode != STMK_REORDER || change != MODEL_WRITE))
		return false;
	if (read >= 0)
		return after == read;

	/*
	 * A write with no read may go under a newer version only if that version's writer had
	 * not ended when @tx began, or already follows @tx in the graph.
	 */
	for (int i = after + 1; i <= latest; i++)
		if ((t->ended_before & ONLY(versions[i].writer)) &&
		    !model_distance(m, tx, versions[i].writer))
			return false;
	return true;
}

/* Tries every combination of @places for the objects from @object on, latest first. */
static bool search(struct model *m, int tx, int object, const uint64_t places[MODEL_OBJECTS],
		   struct model_placement *placement)
{
	if (object == MODEL_OBJECTS)
		return true;
	if (m->txs[tx].writes[object].change == MODEL_UNCHANGED)
		return search(m, tx, object + 1, places, placement);

	for (int after = model_latest(m, object); after >= 0; after--) {
		bool found;

		if (!(places[object] & ONLY(after)))
			continue;
		placement->after[object] = after;
		insert_version(m, tx, object, after);
		found = acyclic(m) && search(m, tx, object + 1, places, placement);
		remove_version(m, object, after + 1);
		if (found)
			return true;
	}
	return false;
}

bool model_place(struct model *m, int tx, struct model_placement *placement)
{
	uint64_t places[MODEL_OBJECTS] = {};

	if (m->txs[tx].mode != STMK_REORDER && model_wrote(m, tx) && model_overtaken(m, tx))
		return false;

	for (int o = 0; o < MODEL_OBJECTS; o++) {
		if (m->txs[tx].writes[o].change == MODEL_UNCHANGED)
			continue;
		for (int after = 0; after < m->objects[o].count; after++)
			if (may_follow(m, tx, o, after))
				places[o] |= ONLY(after);
	}
	return search(m, tx, 0, places, placement);
}

void model_commit(struct model *m, int tx, const struct model_placement *placement)
{
	for (int o = 0; o < MODEL_OBJECTS; o++)
		if (m->txs[tx].writes[o].change != MODEL_UNCHANGED)
			insert_version(m, tx, o, placement->after[o]);
	model_end(m, tx);
}

bool model_may_reorder(const struct model *m)
{
	int tx;

	for_each_tx(tx, m->live)
		if (m->txs[tx].mode == STMK_REORDER)
			return true;
	return false;
}

int model_old_versions(struct model *m)
{
	int count = 0, tx;

	for (int o = 0; o < MODEL_OBJECTS; o++) {
		uint64_t wanted = 0;

		if (!model_latest(m, o))
			continue;
		/* STMK_RESTART reads no old version that it has not read already. */
		for_each_tx(tx, m->live)
			if (m->txs[tx].mode != STMK_RESTART)
				wanted |= ONLY(model_would_read(m, tx, o));

		for (int i = 0; i < model_latest(m, o); i++) {
			const struct model_version *v = &m->objects[o].versions[i];

			count += v->exists && ((v->readers & m->live) || (wanted & ONLY(i)));
		}
	}
	return count;
}

int model_objects(const struct model *m)
{
	int count = 0;

	for (int o = 0; o < MODEL_FIRST_NAME; o++)
		count += m->objects[o].versions[model_latest(m, o)].exists;
	return count;
}
