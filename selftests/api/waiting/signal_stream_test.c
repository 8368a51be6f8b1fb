// SPDX-License-Identifier: GPL-2.0
/* Signals, restarting or not, make no call fail, no commit happen twice and no wait end early. */
#include <errno.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "pace.h"
#include "signal_stream.h"
#include "test_region.h"
#include "workers.h"

#define WORKERS	3

FIXTURE(stream) {
	struct stmk_region *region;
	stmk_ref turn, large, sum;
	unsigned long rounds;
};

FIXTURE_VARIANT(stream) {
	int flags;
};

FIXTURE_VARIANT_ADD(stream, restarting) { SA_RESTART };
FIXTURE_VARIANT_ADD(stream, interrupting) { 0 };

FIXTURE_SETUP(stream)
{
	self->region = test_region_open(NULL);
	self->turn = counter_new(self->region, 0);
	self->large = counter_new(self->region, 0);
	self->sum = counter_new(self->region, 0);
	self->rounds = test_scale(1000);
	signal_stream_start(variant->flags);
}

FIXTURE_TEARDOWN(stream)
{
	stmk_close(self->region);
}

struct player {
	const FIXTURE_DATA(stream) * game;
	unsigned int id;
};

static int take_turn(struct stmk_tx *tx, void *arg)
{
	static const char data[100000];
	const struct player *player = arg;

	if (counter_read(tx, player->game->turn) % WORKERS != player->id)
		return stmk_retry(tx);
	stmk_write(tx, player->game->large, data, sizeof(data));
	stmk_add(tx, player->game->sum, 0, 1);
	return counter_step(tx, player->game->turn, 1);
}

static int play(unsigned int id, void *arg)
{
	struct player player = { arg, id };
	int err = 0;

	for (unsigned long i = 0; i < player.game->rounds && !err; i++)
		err = stmk_run(player.game->region, STMK_AUTO, take_turn, &player);
	return err;
}

TEST_F(stream, each_commit_happens_once)
{
	ASSERT_EQ(0, workers_run(WORKERS, play, self));
	EXPECT_EQ(WORKERS * self->rounds, counter_get(self->region, self->sum));
	EXPECT_GT(signal_stream_count(), 0);
}

TEST_F(stream, a_wait_ends_at_its_deadline)
{
	struct stmk_tx *tx = test_tx_open(self->region);
	uint64_t deadline = pace_now() + 200 * PACE_MS;

	ASSERT_EQ(0, stmk_begin(tx, STMK_RESTART));
	counter_read(tx, self->turn);
	EXPECT_EQ(-ETIMEDOUT, stmk_wait(tx, deadline));
	EXPECT_GE(pace_now(), deadline);
	EXPECT_GT(signal_stream_count(), 0);
	stmk_tx_close(tx);
}

TEST_HARNESS_MAIN
