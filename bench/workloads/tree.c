// SPDX-License-Identifier: GPL-2.0
/* The red-black tree of the paper on CaPR+: a few operations in each transaction. */
#include <stdlib.h>

#include "rbtree.h"

/* About half of the possible keys are in the tree at any time. */
#define KEYS		2000
#define OPERATIONS	8

enum operation { INSERT, DELETE, FIND };

struct batch {
	struct worker *worker;
	uint32_t keys[OPERATIONS];
	enum operation operations[OPERATIONS];
	uint64_t change;	/* in the sum of the values */
};

static uint64_t value_for(uint32_t key)
{
	return (key + 1ULL) * 0x9e3779b97f4a7c15ULL;
}

static int fill_body(struct stmk_tx *tx, void *arg)
{
	struct subject *subject = arg;
	uint32_t key;

	subject->total.checksum = 0;
	for (key = 0; key < KEYS; key += 2) {
		tree_insert(tx, *(stmk_ref *)subject->state, key, value_for(key));
		subject->total.checksum += value_for(key);
	}
	return 0;
}

static void create(struct subject *subject)
{
	subject->state = allocate(1, sizeof(stmk_ref));
	objects_create(subject, subject->state, 1, TREE_BYTES, NULL);
	must_run(subject, STMK_RESTART, fill_body, subject);
}

static int batch_body(struct stmk_tx *tx, void *arg)
{
	struct batch *batch = arg;
	stmk_ref tree = *(stmk_ref *)batch->worker->subject->state;
	uint64_t change = 0;
	uint32_t key;
	int i;

	batch->worker->tally.attempts++;
	for (i = 0; i < OPERATIONS; i++) {
		key = batch->keys[i];
		if (batch->operations[i] == DELETE)
			change -= tree_delete(tx, tree, key);
		else if (batch->operations[i] != INSERT)
			tree_find(tx, tree, key);
		else if (tree_insert(tx, tree, key, value_for(key)))
			change += value_for(key);
	}
	batch->change = change;
	return 0;
}

static void step(struct worker *worker)
{
	struct batch batch = { .worker = worker };
	uint32_t choice;
	int i;

	for (i = 0; i < OPERATIONS; i++) {
		choice = pick(worker, 4);
		batch.keys[i] = pick(worker, KEYS);
		batch.operations[i] = choice < FIND ? choice : FIND;
	}
	run_writer(worker, batch_body, &batch);
	worker->tally.checksum += batch.change;
	count(worker, MAIN, 1);
}

static void add_value(struct stmk_tx *tx, uint32_t key, uint64_t value, void *sum)
{
	expect(value == value_for(key));
	*(uint64_t *)sum += value;
}

static int check_body(struct stmk_tx *tx, void *arg)
{
	struct subject *subject = arg;
	uint64_t sum = 0;

	tree_check(tx, *(stmk_ref *)subject->state, add_value, &sum);
	expect(sum == subject->total.checksum);
	return 0;
}

static void check(struct subject *subject)
{
	must_run(subject, STMK_SNAPSHOT, check_body, subject);
}

const struct workload_ops tree_ops = { .create = create, .step = step, .check = check };
