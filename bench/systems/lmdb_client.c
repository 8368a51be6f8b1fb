// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include "harness/bench.h"
#include "lmdb_client.h"

/* While a reader is switched out, LMDB's writer cannot reuse pages, so the file can grow large. */
#define MAP_BYTES	(16ULL << 30)

struct lmdb_client *lmdb_open(const char *path, unsigned int dbi_flags)
{
	unsigned int flags = MDB_NOSUBDIR | MDB_NOSYNC | MDB_NOMETASYNC | MDB_WRITEMAP | MDB_NOTLS;
	struct lmdb_client *client = allocate(1, sizeof(*client));
	MDB_txn *txn;

	lmdb_must(mdb_env_create(&client->env));
	lmdb_must(mdb_env_set_mapsize(client->env, MAP_BYTES));
	lmdb_must(mdb_env_set_maxreaders(client->env, WORKERS_MAX));
	lmdb_must(mdb_env_open(client->env, path, flags, 0600));
	txn = lmdb_write(client);
	lmdb_must(mdb_dbi_open(txn, NULL, dbi_flags, &client->dbi));
	lmdb_must(mdb_txn_commit(txn));
	lmdb_must(mdb_txn_begin(client->env, NULL, MDB_RDONLY, &client->reader));
	lmdb_must(mdb_cursor_open(client->reader, client->dbi, &client->cursor));
	mdb_txn_reset(client->reader);
	return client;
}

void lmdb_close(struct lmdb_client *client)
{
	mdb_cursor_close(client->cursor);
	mdb_txn_abort(client->reader);
	mdb_env_close(client->env);
	free(client);
}
