// SPDX-License-Identifier: GPL-2.0
/* SQLite: a mapped file with a write-ahead log, no syncing, and prepared statements. */
#include <sched.h>
#include <sqlite3.h>
#include <stdlib.h>

#include "workloads/bank.h"

enum statement { BEGIN, COMMIT, LOOKUP, ADD, SUM, LIST, FILL, NR_STATEMENTS };

static const char *const sql[NR_STATEMENTS] = {
	[BEGIN] = "BEGIN IMMEDIATE",
	[COMMIT] = "COMMIT",
	[LOOKUP] = "SELECT sum(balance) FROM (VALUES (?), (?), (?), (?), (?), (?), (?), (?))\n"
		   "CROSS JOIN account ON id = column1",
	[ADD] = "UPDATE account SET balance = balance + ? WHERE id = ?",
	[SUM] = "SELECT sum(balance) FROM account",
	[LIST] = "SELECT balance FROM account ORDER BY id",
	[FILL] = "INSERT INTO account VALUES (?1, ?1)",
};

struct client {
	sqlite3 *db;
	struct sqlite3_stmt *statements[NR_STATEMENTS];
};

static void must(struct client *client, int result, int wanted)
{
	if (result != wanted)
		die("%s", sqlite3_errmsg(client->db));
}

/*
 * SQLite's own busy handler sleeps for a millisecond or more, the time of a hundred
 * transactions.
 */
static int busy(void *unused, int times)
{
	sched_yield();
	return 1;
}

static void execute(struct client *client, const char *text)
{
	must(client, sqlite3_exec(client->db, text, NULL, NULL, NULL), SQLITE_OK);
}

static struct client *open_client(const char *path, bool create)
{
	int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, i;
	struct client *client = allocate(1, sizeof(*client));

	must(client, sqlite3_open_v2(path, &client->db, flags, NULL), SQLITE_OK);
	sqlite3_busy_handler(client->db, busy, NULL);
	execute(client, "PRAGMA synchronous = OFF; PRAGMA mmap_size = 1073741824");
	if (create) {
		execute(client, "PRAGMA journal_mode = WAL");
		execute(client, "CREATE TABLE account (id INTEGER PRIMARY KEY, balance INTEGER)");
	}
	for (i = 0; i < NR_STATEMENTS; i++)
		must(client, sqlite3_prepare_v3(client->db, sql[i], -1, SQLITE_PREPARE_PERSISTENT,
						&client->statements[i], NULL), SQLITE_OK);
	return client;
}

static void close_client(struct client *client)
{
	int i;

	for (i = 0; i < NR_STATEMENTS; i++)
		sqlite3_finalize(client->statements[i]);
	must(client, sqlite3_close(client->db), SQLITE_OK);
	free(client);
}

static void change(struct client *client, enum statement which)
{
	must(client, sqlite3_step(client->statements[which]), SQLITE_DONE);
	sqlite3_reset(client->statements[which]);
}

static uint64_t next_row(struct client *client, enum statement which)
{
	must(client, sqlite3_step(client->statements[which]), SQLITE_ROW);
	return sqlite3_column_int64(client->statements[which], 0);
}

static uint64_t query(struct client *client, enum statement which)
{
	uint64_t value = next_row(client, which);

	sqlite3_reset(client->statements[which]);
	return value;
}

static void create(struct subject *subject, struct bank *bank)
{
	struct client *client;
	uint32_t i;

	bank->own = scratch_path();
	client = open_client(bank->own, true);
	change(client, BEGIN);
	for (i = 0; i < bank->nr_accounts; i++) {
		sqlite3_bind_int(client->statements[FILL], 1, i);
		change(client, FILL);
	}
	change(client, COMMIT);
	close_client(client);
}

static void destroy(struct bank *bank)
{
	free(bank->own);
}

static void attach(struct worker *worker)
{
	worker->own = open_client(bank_of(worker)->own, false);
}

static void detach(struct worker *worker)
{
	close_client(worker->own);
}

static uint64_t lookup(struct worker *worker, const uint32_t *accounts)
{
	struct client *client = worker->own;
	int i;

	for (i = 0; i < LOOKUP_READS; i++)
		sqlite3_bind_int(client->statements[LOOKUP], i + 1, accounts[i]);
	return query(client, LOOKUP);
}

static void add(struct client *client, uint32_t account, int64_t amount)
{
	sqlite3_bind_int64(client->statements[ADD], 1, amount);
	sqlite3_bind_int(client->statements[ADD], 2, account);
	change(client, ADD);
}

static void transfer(struct worker *worker, const struct transfer *transfer)
{
	struct client *client = worker->own;

	change(client, BEGIN);
	add(client, transfer->from, -COIN);
	if (transfer->think_ns)
		work(transfer->think_ns);
	add(client, transfer->to, COIN);
	change(client, COMMIT);
}

static uint64_t audit(struct worker *worker, uint64_t *balances)
{
	struct client *client = worker->own;
	uint32_t i;

	for (i = 0; balances && i < bank_of(worker)->nr_accounts; i++)
		balances[i] = next_row(client, LIST);
	sqlite3_reset(client->statements[LIST]);
	return query(client, SUM);
}

const struct bank_ops bank_sqlite = {
	.create = create,
	.destroy = destroy,
	.attach = attach,
	.detach = detach,
	.lookup = lookup,
	.transfer = transfer,
	.audit = audit,
};
