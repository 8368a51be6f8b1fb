// SPDX-License-Identifier: GPL-2.0
/* LMDB as an ordered map, loaded in order so that its pages are full. */
#include <string.h>

#include "lmdb_client.h"
#include "workloads/map.h"

static MDB_val val_of(const struct key *key)
{
	return (MDB_val){ sizeof(*key), (void *)key };
}

static uint64_t number_in(const MDB_val *value)
{
	uint64_t number;

	memcpy(&number, value->mv_data, sizeof(number));
	return number;
}

static void store(MDB_txn *txn, MDB_dbi dbi, const struct key *key, uint64_t number,
		  unsigned int flags)
{
	MDB_val name = val_of(key), value = { sizeof(number), &number };

	lmdb_must(mdb_put(txn, dbi, &name, &value, flags));
}

static void create(struct subject *subject, struct map *map)
{
	struct lmdb_client *client;
	struct key key;
	MDB_txn *txn;
	uint32_t i;

	map->path = scratch_path();
	client = lmdb_open(map->path, 0);
	txn = lmdb_write(client);
	for (i = 0; i < map->nr_keys; i++) {
		key = map_key(i);
		store(txn, client->dbi, &key, i, MDB_APPEND);
	}
	lmdb_must(mdb_txn_commit(txn));
	lmdb_close(client);
}

static void attach(struct worker *worker)
{
	worker->own = lmdb_open(map_of(worker)->path, 0);
}

static void detach(struct worker *worker)
{
	lmdb_close(worker->own);
}

static uint64_t get(struct worker *worker, const struct key *key)
{
	struct lmdb_client *client = worker->own;
	MDB_val name = val_of(key), value;
	uint64_t number;

	lmdb_must(mdb_txn_renew(client->reader));
	lmdb_must(mdb_get(client->reader, client->dbi, &name, &value));
	number = number_in(&value);
	mdb_txn_reset(client->reader);
	return number;
}

static void put(struct worker *worker, const struct key *key, uint64_t value)
{
	struct lmdb_client *client = worker->own;
	MDB_txn *txn = lmdb_write(client);

	store(txn, client->dbi, key, value, 0);
	lmdb_must(mdb_txn_commit(txn));
}

static uint64_t scan(struct worker *worker, const struct key *key, uint32_t count)
{
	struct lmdb_client *client = worker->own;
	MDB_val name = val_of(key), value;
	MDB_cursor_op op = MDB_SET_RANGE;
	uint64_t sum = 0;

	lmdb_must(mdb_txn_renew(client->reader));
	lmdb_must(mdb_cursor_renew(client->reader, client->cursor));
	for (; count; count--, op = MDB_NEXT) {
		lmdb_must(mdb_cursor_get(client->cursor, &name, &value, op));
		sum += number_in(&value);
	}
	mdb_txn_reset(client->reader);
	return sum;
}

const struct map_ops map_lmdb = { create, attach, detach, get, put, scan };
