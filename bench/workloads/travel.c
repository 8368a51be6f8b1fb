// SPDX-License-Identifier: GPL-2.0
/*
 * Travel reservations, with the proportions of the paper on DATM: 100 queries in
 * a transaction, and half of the transactions a customer's. Cars, flights and
 * rooms each have a red-black tree of offers.
 */
#include <stdlib.h>

#include "access.h"
#include "rbtree.h"

#define TABLES		3
#define OFFERS		16384
#define CUSTOMERS	4096
#define QUERIES		100
#define HELD_MAX	30
#define SEATS		100

struct agency {
	stmk_ref tables[TABLES];
	stmk_ref customers[CUSTOMERS];
	uint32_t nr_offers;
};

struct offer {
	uint32_t seats;
	uint32_t taken;
	uint32_t price;
};

struct customer {
	uint64_t nr_held;
	stmk_ref held[HELD_MAX];
};

struct query {
	uint32_t table;
	uint32_t id;
	uint32_t price;	/* for a change: 0 withdraws the offer */
};

struct task {
	struct worker *worker;
	const struct agency *agency;
	stmk_ref customer;
	struct query queries[QUERIES];
	int64_t change;		/* in the number of reservations */
};

/* What the check has found so far. */
struct census {
	uint64_t taken;
	uint64_t weighted;
};

static void set_offer(struct stmk_tx *tx, const struct agency *agency, const struct query *query)
{
	stmk_ref table = agency->tables[query->table], ref = tree_find(tx, table, query->id);
	struct offer *new;

	if (ref && query->price) {
		new = edit(tx, ref, sizeof(*new));
		new->price = query->price;
		stmk_publish(tx, ref);
	} else if (query->price) {
		new = make(tx, sizeof(*new), &ref);
		*new = (struct offer){ .seats = SEATS, .price = query->price };
		tree_insert(tx, table, query->id, ref);
	} else if (ref && !((const struct offer *)see(tx, ref, sizeof(*new)))->taken) {
		tree_delete(tx, table, query->id);
		stmk_free(tx, ref);
	}
}

static int fill_body(struct stmk_tx *tx, void *arg)
{
	const struct agency *agency = arg;
	struct query query;
	uint64_t random = 1;

	for (query.table = 0; query.table < TABLES; query.table++) {
		for (query.id = 0; query.id < agency->nr_offers; query.id++) {
			query.price = 1 + random_below(&random, 500);
			set_offer(tx, agency, &query);
		}
	}
	return 0;
}

static void create(struct subject *subject)
{
	struct agency *agency = allocate(1, sizeof(*agency));

	subject->state = agency;
	agency->nr_offers = shrunk(OFFERS);
	objects_create(subject, agency->tables, TABLES, TREE_BYTES, NULL);
	objects_create(subject, agency->customers, CUSTOMERS, sizeof(struct customer), NULL);
	must_run(subject, STMK_RESTART, fill_body, agency);
}

static void take_seats(struct stmk_tx *tx, stmk_ref ref, int seats)
{
	struct offer *taken = edit(tx, ref, sizeof(*taken));

	taken->taken += seats;
	stmk_publish(tx, ref);
}

static int reserve_body(struct stmk_tx *tx, void *arg)
{
	struct task *task = arg;
	uint32_t prices[TABLES] = {};
	stmk_ref best[TABLES] = {}, ref;
	const struct query *query;
	const struct offer *seen;
	struct customer *customer;
	int i, made = 0;

	task->worker->tally.attempts++;
	for (query = task->queries; query < task->queries + QUERIES; query++) {
		ref = tree_find(tx, task->agency->tables[query->table], query->id);
		seen = ref ? see(tx, ref, sizeof(*seen)) : NULL;
		if (seen && seen->taken < seen->seats &&
		    (!best[query->table] || seen->price < prices[query->table])) {
			best[query->table] = ref;
			prices[query->table] = seen->price;
		}
	}
	customer = edit(tx, task->customer, sizeof(*customer));
	for (i = 0; i < TABLES && customer->nr_held < HELD_MAX; i++) {
		if (!best[i])
			continue;
		customer->held[customer->nr_held++] = best[i];
		take_seats(tx, best[i], 1);
		made++;
	}
	task->change = made;
	return 0;
}

static int cancel_body(struct stmk_tx *tx, void *arg)
{
	struct task *task = arg;
	struct customer *customer;
	int64_t change;

	task->worker->tally.attempts++;
	customer = edit(tx, task->customer, sizeof(*customer));
	change = -customer->nr_held;
	while (customer->nr_held)
		take_seats(tx, customer->held[--customer->nr_held], -1);
	task->change = change;
	return 0;
}

static int change_body(struct stmk_tx *tx, void *arg)
{
	struct task *task = arg;
	int i;

	task->worker->tally.attempts++;
	for (i = 0; i < QUERIES; i++)
		set_offer(tx, task->agency, &task->queries[i]);
	return 0;
}

static void step(struct worker *worker)
{
	const struct agency *agency = worker->subject->state;
	struct task task = { .worker = worker, .agency = agency };
	struct query *query;

	task.customer = agency->customers[pick(worker, CUSTOMERS)];
	for (query = task.queries; query < task.queries + QUERIES; query++) {
		query->table = pick(worker, TABLES);
		query->id = pick(worker, agency->nr_offers);
		/* Withdrawals are few, so that the trees stay nearly full. */
		query->price = pick(worker, 20) ? 1 + pick(worker, 500) : 0;
	}
	if (pick(worker, 2))
		run_writer(worker, reserve_body, &task);
	else
		run_writer(worker, pick(worker, 2) ? cancel_body : change_body, &task);
	worker->tally.checksum += task.change;
	count(worker, MAIN, 1);
}

static void count_offer(struct stmk_tx *tx, uint32_t id, uint64_t ref, void *arg)
{
	const struct offer *seen = see(tx, ref, sizeof(*seen));
	struct census *census = arg;

	expect(seen->seats == SEATS && seen->taken <= SEATS);
	census->taken += seen->taken;
	census->weighted += seen->taken * ref;
}

/* The seats that are taken are those that customers hold, and that the workers counted. */
static int check_body(struct stmk_tx *tx, void *arg)
{
	const struct subject *subject = arg;
	const struct agency *agency = subject->state;
	struct census offers = {}, held = {};
	const struct customer *customer;
	unsigned int i, j;

	for (i = 0; i < TABLES; i++)
		tree_check(tx, agency->tables[i], count_offer, &offers);
	for (i = 0; i < CUSTOMERS; i++) {
		customer = see(tx, agency->customers[i], sizeof(*customer));
		held.taken += customer->nr_held;
		for (j = 0; j < customer->nr_held; j++)
			held.weighted += customer->held[j];
	}
	expect(offers.taken == held.taken && offers.weighted == held.weighted);
	expect(offers.taken == subject->total.checksum);
	return 0;
}

static void check(struct subject *subject)
{
	must_run(subject, STMK_SNAPSHOT, check_body, subject);
}

const struct workload_ops travel_ops = { .create = create, .step = step, .check = check };
