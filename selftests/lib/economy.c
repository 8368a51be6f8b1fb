// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <string.h>
#include <stmk_hash.h>
#include <stmk_map.h>
#include <stmk_queue.h>

#include "counter.h"
#include "economy.h"
#include "pace.h"
#include "test_region.h"

#define COUNT(array)	(sizeof(array) / sizeof((array)[0]))
#define QUEUE_CAPACITY	16

/*
 * The state of one attempt. It lies on the body's stack, so a partial rollback restores @random
 * too, and the body makes the same choices again.
 */
struct play {
	struct stmk_tx *tx;
	const struct economy_turn *turn;
	const struct economy *economy;
	uint64_t random;
};

/* Each byte of @filling is the low byte of the whole parcel's size. */
struct parcel {
	stmk_ref below;
	unsigned char filling[];
};

typedef int move(struct play *play);

static struct play start(struct stmk_tx *tx, const struct economy_turn *turn)
{
	return (struct play){ tx, turn, turn->economy, turn->seed };
}

static uint64_t pick(struct play *play, uint64_t bound)
{
	return test_below(&play->random, bound);
}

/*
 * Fails with -EDOM unless an invariant @holds. If this attempt goes on to lose a conflict,
 * stmk_run() discards that result, but even a losing attempt must see consistent data. So the
 * failure is also noted in @broken, except under forwarding, which makes no such promise.
 */
static int insist(struct play *play, bool holds)
{
	if (holds || stmk_error(play->tx))
		return stmk_error(play->tx);
	if (play->turn->mode != STMK_FORWARD && !(play->turn->mode & STMK_MAY_FORWARD))
		pace_set(play->turn->economy->broken, true);
	return -EDOM;
}

static int check_accounts(struct play *play)
{
	const void *balances[ECONOMY_ACCOUNTS];
	uint64_t sum = 0;
	int err = stmk_read_many(play->tx, play->economy->accounts, ECONOMY_ACCOUNTS, sizeof(sum),
				 balances);

	for (int i = 0; i < ECONOMY_ACCOUNTS && !err; i++)
		sum += *(const uint64_t *)balances[i];
	return insist(play, !sum);
}

static int check_guards(struct play *play)
{
	int64_t first = counter_read(play->tx, play->economy->guards[0]);

	return insist(play, counter_read(play->tx, play->economy->guards[1]) || first);
}

static int check_twins(struct play *play)
{
	int64_t first = counter_read(play->tx, play->economy->twins[0]);

	return insist(play, counter_read(play->tx, play->economy->twins[1]) == first);
}

static int check_nodes(struct play *play)
{
	const unsigned char *data;
	size_t size, total = 0;

	for (int i = 0; i < ECONOMY_LINKS; i++) {
		stmk_ref node = counter_read(play->tx, play->economy->links[i]);

		if (!node)
			continue;
		data = stmk_read_whole(play->tx, node, &size);
		if (!data || data[0] != size % 256 || memcmp(data, data + 1, size - 1))
			return insist(play, false);
		total += size;
	}
	return insist(play, counter_read(play->tx, play->economy->total) == (int64_t)total);
}

static int count_token(struct stmk_tx *tx __attribute__((unused)),
		       const struct stmk_item *item __attribute__((unused)), void *count)
{
	++*(uint64_t *)count;
	return 0;
}

static int check_tokens(struct play *play)
{
	uint64_t count = 0;
	int err = stmk_queue_length(play->tx, play->economy->queue, &count);

	err = err ?: stmk_hash_scan(play->tx, play->economy->hash, count_token, &count);
	err = err ?: stmk_map_scan(play->tx, play->economy->map, NULL, count_token, &count);
	return insist(play, !err && count == ECONOMY_TOKENS);
}

static int check_shelf(struct play *play, unsigned int shelf)
{
	int64_t load = counter_read(play->tx, play->economy->loads[shelf]);
	stmk_ref ref = counter_read(play->tx, play->economy->shelves[shelf]);
	const struct parcel *parcel;
	size_t size;

	for (; ref && load > 0; ref = parcel->below, load -= size) {
		parcel = stmk_read_whole(play->tx, ref, &size);
		if (!parcel || size <= sizeof(*parcel) || parcel->filling[0] != size % 256 ||
		    parcel->filling[size - sizeof(*parcel) - 1] != size % 256)
			return insist(play, false);
	}
	return insist(play, !ref && !load);
}

static int check_a_shelf(struct play *play)
{
	return check_shelf(play, pick(play, ECONOMY_SHELVES));
}

static move *const checks[] = {
	check_accounts, check_guards, check_twins, check_nodes, check_tokens, check_a_shelf,
};

static int glance(struct play *play)
{
	return checks[pick(play, COUNT(checks))](play);
}

/* Half of the transfers are among only four accounts, so that they often conflict. */
static int transfer(struct play *play)
{
	uint64_t among = pick(play, 2) ? 4 : ECONOMY_ACCOUNTS;
	int64_t amount = pick(play, 100);

	return counter_step(play->tx, play->economy->accounts[pick(play, among)], -amount) ?:
	       counter_step(play->tx, play->economy->accounts[pick(play, among)], amount);
}

static int change_guard(struct play *play)
{
	const stmk_ref *guards = play->economy->guards;
	uint64_t which = pick(play, 2);
	bool other_is_up = counter_read(play->tx, guards[!which]);

	return counter_write(play->tx, guards[which], !other_is_up || !pick(play, 4));
}

static int write_twins(struct play *play)
{
	int64_t value = pick(play, INT64_MAX);

	return counter_write(play->tx, play->economy->twins[0], value) ?:
	       counter_write(play->tx, play->economy->twins[1], value);
}

static int replace_node(struct play *play)
{
	stmk_ref link = play->economy->links[pick(play, ECONOMY_LINKS)], new = STMK_NULL;
	size_t size = pick(play, 2 << pick(play, 16));
	struct stmk_tx *tx = play->tx;
	stmk_ref old = counter_read(tx, link);
	int64_t growth = size;
	void *data;

	if (old) {
		growth -= stmk_size(tx, old);
		stmk_free(tx, old);
	}
	data = size ? stmk_alloc(tx, size, &new) : NULL;
	if (data) {
		memset(data, size, size);
		stmk_publish(tx, new);
	}
	counter_write(tx, link, new);
	return stmk_add(tx, play->economy->total, 0, growth);
}

static int enqueue_token(struct stmk_tx *tx, void *arg)
{
	struct play *play = arg;
	uint64_t token = pick(play, ECONOMY_TOKENS);
	int err = stmk_hash_delete(tx, play->economy->hash, &token, sizeof(token));

	if (err == -ENOENT)
		err = stmk_map_delete(tx, play->economy->map, &token, sizeof(token));
	if (err == -ENOENT)
		return stmk_retry(tx);
	return err ?: stmk_queue_push(tx, play->economy->queue, &token, sizeof(token));
}

static int dequeue_token(struct stmk_tx *tx, void *arg)
{
	static const char padding[600];
	struct play *play = arg;
	size_t size = pick(play, sizeof(padding));
	struct stmk_item item;
	int err = stmk_queue_pop(tx, play->economy->queue, &item);

	if (err)
		return err;
	if (pick(play, 2))
		err = stmk_hash_insert(tx, play->economy->hash, item.value, item.value_size,
				       padding, size);
	else
		err = stmk_map_insert(tx, play->economy->map, item.value, item.value_size,
				      padding, size);
	return insist(play, !err);
}

static int move_token(struct play *play)
{
	if (!pick(play, 32))
		return dequeue_token(play->tx, play);
	return stmk_or_else(play->tx, enqueue_token, dequeue_token, play);
}

static int embezzle(struct stmk_tx *tx, void *arg)
{
	struct play *play = arg;

	return replace_node(play) ?: counter_step(tx, play->economy->accounts[0], 1) ?: -ECANCELED;
}

static int undo_a_part(struct play *play)
{
	int err = transfer(play) ?: stmk_nested(play->tx, embezzle, play);

	return err == -ECANCELED ? 0 : err;
}

static move *const changes[] = {
	transfer, transfer, change_guard, write_twins, replace_node, move_token, undo_a_part,
};

static int count_in_ledger(struct play *play)
{
	return counter_step(play->tx, play->economy->ledgers[play->turn->member], 1);
}

int economy_change(struct stmk_tx *tx, void *turn)
{
	struct play play = start(tx, turn);
	int err = pick(&play, 4) ? 0 : glance(&play);

	err = err ?: changes[pick(&play, COUNT(changes))](&play);
	/* Sometimes let others run now, when they can overwrite our reads or take our values. */
	if (!pick(&play, 16))
		pace_sleep(1);
	return err ?: count_in_ledger(&play);
}

int economy_stock(struct stmk_tx *tx, void *turn)
{
	struct play play = start(tx, turn);
	unsigned int shelf = pick(&play, ECONOMY_SHELVES);
	size_t size = sizeof(struct parcel) + 1 + pick(&play, 128 << pick(&play, 10));
	stmk_ref ref, below = counter_read(tx, play.economy->shelves[shelf]);
	struct parcel *parcel = stmk_alloc(tx, size, &ref);

	if (!parcel)
		return stmk_error(tx);
	parcel->below = below;
	memset(parcel->filling, size, size - sizeof(*parcel));
	stmk_publish(tx, ref);
	counter_write(tx, play.economy->shelves[shelf], ref);
	counter_step(tx, play.economy->loads[shelf], size);
	return count_in_ledger(&play);
}

int economy_evict(struct stmk_tx *tx, void *turn)
{
	struct play play = start(tx, turn);
	unsigned int shelf = pick(&play, ECONOMY_SHELVES);
	const struct parcel *parcel;
	stmk_ref ref = STMK_NULL;
	size_t size;

	for (int i = 0; i < ECONOMY_SHELVES && !ref; i++) {
		shelf = (shelf + 1) % ECONOMY_SHELVES;
		ref = counter_read(tx, play.economy->shelves[shelf]);
	}
	if (!ref)
		return -ENODATA;
	parcel = stmk_read_whole(tx, ref, &size);
	if (!parcel)
		return stmk_error(tx);
	counter_write(tx, play.economy->shelves[shelf], parcel->below);
	counter_step(tx, play.economy->loads[shelf], -(int64_t)size);
	stmk_free(tx, ref);
	return count_in_ledger(&play);
}

int economy_glance(struct stmk_tx *tx, void *turn)
{
	struct play play = start(tx, turn);
	int err = glance(&play);

	if (!pick(&play, 4))
		pace_sleep(1);
	return err ?: glance(&play);
}

int economy_audit(struct stmk_tx *tx, void *turn)
{
	struct play play = start(tx, turn);
	int err = 0;

	for (size_t i = 0; i < COUNT(checks) && !err; i++)
		err = checks[i](&play);
	for (int shelf = 0; shelf < ECONOMY_SHELVES && !err; shelf++)
		err = check_shelf(&play, shelf);
	return err;
}

static void visit_counters(struct stmk_tx *tx, struct economy *economy,
			   void (*fn)(struct stmk_tx *tx, stmk_ref *ref))
{
	const struct {
		stmk_ref *refs;
		size_t count;
	} groups[] = {
		{ economy->accounts, ECONOMY_ACCOUNTS }, { economy->guards, 2 },
		{ economy->twins, 2 }, { economy->links, ECONOMY_LINKS }, { &economy->total, 1 },
		{ economy->ledgers, ECONOMY_MEMBERS }, { economy->shelves, ECONOMY_SHELVES },
		{ economy->loads, ECONOMY_SHELVES },
	};

	for (size_t group = 0; group < COUNT(groups); group++)
		for (size_t i = 0; i < groups[group].count; i++)
			fn(tx, &groups[group].refs[i]);
}

static void make_counter(struct stmk_tx *tx, stmk_ref *ref)
{
	stmk_alloc(tx, sizeof(int64_t), ref);
}

static void free_counter(struct stmk_tx *tx, stmk_ref *ref)
{
	stmk_free(tx, *ref);
}

int economy_create(struct stmk_tx *tx, void *turn)
{
	struct economy *economy = ((struct economy_turn *)turn)->economy;
	int err;

	visit_counters(tx, economy, make_counter);
	err = counter_write(tx, economy->guards[0], 1);
	err = err ?: stmk_hash_create(tx, &economy->hash);
	err = err ?: stmk_map_create(tx, &economy->map);
	err = err ?: stmk_queue_create(tx, QUEUE_CAPACITY, &economy->queue);
	for (uint64_t token = 0; token < ECONOMY_TOKENS && !err; token++)
		err = stmk_hash_put(tx, economy->hash, &token, sizeof(token), "", 0);
	return err;
}

int economy_destroy(struct stmk_tx *tx, void *turn)
{
	struct economy *economy = ((struct economy_turn *)turn)->economy;
	const stmk_ref containers[] = { economy->hash, economy->map, economy->queue };
	int err = 0;

	for (int i = 0; i < ECONOMY_LINKS; i++) {
		stmk_ref node = counter_read(tx, economy->links[i]);

		if (node)
			stmk_free(tx, node);
	}
	visit_counters(tx, economy, free_counter);
	for (size_t i = 0; i < COUNT(containers); i++)
		for (bool done = false; !done && !err;)
			err = stmk_container_destroy_step(tx, containers[i], &done);
	return err;
}
