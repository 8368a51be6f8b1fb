// SPDX-License-Identifier: GPL-2.0
/* The library's ordered map. */
#include <stmk_map.h>

#include "workloads/map.h"

#define LOAD_BATCH	4096

struct request {
	stmk_ref map;
	const struct key *key;
	uint64_t value;
	uint32_t first;
	uint32_t count;
};

struct scan {
	uint64_t sum;
	uint32_t left;
};

static int create_body(struct stmk_tx *tx, void *arg)
{
	return stmk_map_create(tx, arg);
}

static int load_body(struct stmk_tx *tx, void *arg)
{
	const struct request *r = arg;
	struct key key;
	uint64_t i;
	int err = 0;

	for (i = r->first; i < r->first + r->count && !err; i++) {
		key = map_key(i);
		err = stmk_map_insert(tx, r->map, &key, sizeof(key), &i, sizeof(i));
	}
	return err;
}

static void create(struct subject *subject, struct map *map)
{
	struct request r = {};

	must_run(subject, STMK_RESTART, create_body, &map->ref);
	for (r.map = map->ref; r.first < map->nr_keys; r.first += r.count) {
		r.count = map->nr_keys - r.first < LOAD_BATCH ? map->nr_keys - r.first : LOAD_BATCH;
		must_run(subject, STMK_RESTART, load_body, &r);
	}
}

static int get_body(struct stmk_tx *tx, void *arg)
{
	struct request *r = arg;
	struct stmk_item item;
	int err = stmk_map_get(tx, r->map, r->key, sizeof(*r->key), &item);

	if (!err)
		r->value = *(const uint64_t *)item.value;
	return err;
}

static uint64_t get(struct worker *worker, const struct key *key)
{
	struct request r = { .map = map_of(worker)->ref, .key = key };

	run_reader(worker, get_body, &r);
	return r.value;
}

static int put_body(struct stmk_tx *tx, void *arg)
{
	const struct request *r = arg;

	return stmk_map_put(tx, r->map, r->key, sizeof(*r->key), &r->value, sizeof(r->value));
}

static void put(struct worker *worker, const struct key *key, uint64_t value)
{
	struct request r = { .map = map_of(worker)->ref, .key = key, .value = value };

	run_writer(worker, put_body, &r);
}

static int visit(struct stmk_tx *tx, const struct stmk_item *item, void *arg)
{
	struct scan *scan = arg;

	scan->sum += *(const uint64_t *)item->value;
	return !--scan->left;
}

static int scan_body(struct stmk_tx *tx, void *arg)
{
	struct request *r = arg;
	struct stmk_range range = { .from = r->key, .from_size = sizeof(*r->key) };
	struct scan scan = { .left = r->count };
	int ret = stmk_map_scan(tx, r->map, &range, visit, &scan);

	r->value = scan.sum;
	return ret < 0 ? ret : 0;
}

static uint64_t scan(struct worker *worker, const struct key *key, uint32_t count)
{
	struct request r = { .map = map_of(worker)->ref, .key = key, .count = count };

	run_reader(worker, scan_body, &r);
	return r.value;
}

const struct map_ops map_stmk = { .create = create, .get = get, .put = put, .scan = scan };
