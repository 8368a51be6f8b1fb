/* SPDX-License-Identifier: GPL-2.0 */
/* One process's use of an LMDB file, set up for speed and not for durability. */
#ifndef BENCH_LMDB_CLIENT_H
#define BENCH_LMDB_CLIENT_H

#include <lmdb.h>

#include "harness/util.h"

/* The read transaction and its cursor are reset and renewed, never made again. */
struct lmdb_client {
	MDB_env *env;
	MDB_dbi dbi;
	MDB_txn *reader;
	MDB_cursor *cursor;
};

/* LMDB forbids using an environment across fork(), so each worker opens its own client. */
struct lmdb_client *lmdb_open(const char *path, unsigned int dbi_flags);
void lmdb_close(struct lmdb_client *client);

static inline void lmdb_must(int err)
{
	if (err)
		die("%s", mdb_strerror(err));
}

static inline MDB_txn *lmdb_write(struct lmdb_client *client)
{
	MDB_txn *txn;

	lmdb_must(mdb_txn_begin(client->env, NULL, 0, &txn));
	return txn;
}

#endif /* BENCH_LMDB_CLIENT_H */
