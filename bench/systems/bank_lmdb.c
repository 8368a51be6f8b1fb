// SPDX-License-Identifier: GPL-2.0
/* LMDB, with integer keys. */
#include <stdlib.h>
#include <string.h>

#include "lmdb_client.h"
#include "workloads/bank.h"

static uint64_t balance_in(const MDB_val *value)
{
	uint64_t balance;

	memcpy(&balance, value->mv_data, sizeof(balance));
	return balance;
}

static uint64_t get(MDB_txn *txn, MDB_dbi dbi, uint32_t account)
{
	MDB_val key = { sizeof(account), &account }, value;

	lmdb_must(mdb_get(txn, dbi, &key, &value));
	return balance_in(&value);
}

static void put(MDB_txn *txn, MDB_dbi dbi, uint32_t account, uint64_t balance, unsigned int flags)
{
	MDB_val key = { sizeof(account), &account }, value = { sizeof(balance), &balance };

	lmdb_must(mdb_put(txn, dbi, &key, &value, flags));
}

static void create(struct subject *subject, struct bank *bank)
{
	struct lmdb_client *client;
	MDB_txn *txn;
	uint32_t i;

	bank->own = scratch_path();
	client = lmdb_open(bank->own, MDB_INTEGERKEY);
	txn = lmdb_write(client);
	for (i = 0; i < bank->nr_accounts; i++)
		put(txn, client->dbi, i, i, MDB_APPEND);
	lmdb_must(mdb_txn_commit(txn));
	lmdb_close(client);
}

static void destroy(struct bank *bank)
{
	free(bank->own);
}

static void attach(struct worker *worker)
{
	worker->own = lmdb_open(bank_of(worker)->own, MDB_INTEGERKEY);
}

static void detach(struct worker *worker)
{
	lmdb_close(worker->own);
}

static uint64_t lookup(struct worker *worker, const uint32_t *accounts)
{
	struct lmdb_client *client = worker->own;
	uint64_t sum = 0;
	int i;

	lmdb_must(mdb_txn_renew(client->reader));
	for (i = 0; i < LOOKUP_READS; i++)
		sum += get(client->reader, client->dbi, accounts[i]);
	mdb_txn_reset(client->reader);
	return sum;
}

static void transfer(struct worker *worker, const struct transfer *transfer)
{
	struct lmdb_client *client = worker->own;
	MDB_txn *txn = lmdb_write(client);
	uint64_t from = get(txn, client->dbi, transfer->from);
	uint64_t to = get(txn, client->dbi, transfer->to);

	if (transfer->think_ns)
		work(transfer->think_ns);
	put(txn, client->dbi, transfer->from, from - COIN, 0);
	put(txn, client->dbi, transfer->to, to + COIN, 0);
	lmdb_must(mdb_txn_commit(txn));
}

static uint64_t audit(struct worker *worker, uint64_t *balances)
{
	uint32_t n = bank_of(worker)->nr_accounts, i;
	struct lmdb_client *client = worker->own;
	MDB_val key, value;
	uint64_t sum = 0;

	lmdb_must(mdb_txn_renew(client->reader));
	lmdb_must(mdb_cursor_renew(client->reader, client->cursor));
	for (i = 0; i < n; i++) {
		lmdb_must(mdb_cursor_get(client->cursor, &key, &value, i ? MDB_NEXT : MDB_FIRST));
		sum += balance_in(&value);
		if (balances)
			balances[i] = balance_in(&value);
	}
	mdb_txn_reset(client->reader);
	return sum;
}

const struct bank_ops bank_lmdb = {
	.create = create,
	.destroy = destroy,
	.attach = attach,
	.detach = detach,
	.lookup = lookup,
	.transfer = transfer,
	.audit = audit,
};
