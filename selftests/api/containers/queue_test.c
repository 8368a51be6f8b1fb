// SPDX-License-Identifier: GPL-2.0
#include <time.h>

#include "containers.h"

FIXTURE(queue) {
	struct stmk_region *region;
	struct stmk_tx *tx, *other;
	stmk_ref queue;
	uint64_t capacity;
	uint64_t objects;	/* before the queue was made */
};

FIXTURE_VARIANT(queue) {
	uint64_t capacity;
};

FIXTURE_VARIANT_ADD(queue, unbounded) { 0 };
FIXTURE_VARIANT_ADD(queue, one) { 1 };
FIXTURE_VARIANT_ADD(queue, twenty) { 20 };

FIXTURE_SETUP(queue)
{
	self->capacity = variant->capacity;
	self->region = test_region_open(NULL);
	self->objects = test_region_objects(self->region);
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->tx));
	ASSERT_EQ(0, stmk_tx_open(self->region, &self->other));
	ASSERT_EQ(0, stmk_queue_open(self->region, "queue", self->capacity, &self->queue));
}

/* Whatever a test has left in the queue, none of it leaks. */
FIXTURE_TEARDOWN(queue)
{
	stmk_tx_close(self->tx);
	stmk_tx_close(self->other);
	EXPECT_EQ(0, stmk_container_unlink(self->region, "queue"));
	EXPECT_EQ(self->objects, test_region_objects(self->region));
	stmk_close(self->region);
}

/* The model is two counts: item n has the size and the bytes that n stands for. */
struct model {
	struct _test_data_queue *self;
	uint64_t random;
	uint64_t pushes;
	uint64_t pops;
};

static size_t item_size(uint64_t number)
{
	return random_value_size(&number);
}

static int try_push(struct stmk_tx *tx, struct model *model)
{
	uint64_t capacity = model->self->capacity;
	size_t size = item_size(model->pushes);
	char value[VALUE_SIZE_MAX];
	int err;

	err = stmk_queue_try_push(tx, model->self->queue, fill(value, size, model->pushes), size);
	if (capacity && model->pushes - model->pops == capacity)
		return EXPECTED(err == -ENOBUFS);
	model->pushes++;
	return EXPECTED(!err);
}

static int try_take(struct stmk_tx *tx, struct model *model, bool pop)
{
	uint64_t number = model->pops;
	struct stmk_item item;
	int err = (pop ? stmk_queue_try_pop : stmk_queue_peek)(tx, model->self->queue, &item);

	if (model->pushes == model->pops)
		return EXPECTED(err == -ENOENT);
	model->pops += pop;
	return EXPECTED(!err && !item.key && has_value(&item, item_size(number), number));
}

static int check_length(struct stmk_tx *tx, void *arg)
{
	struct model *model = arg;
	uint64_t length;

	return EXPECTED(!stmk_queue_length(tx, model->self->queue, &length) &&
			length == model->pushes - model->pops && !try_take(tx, model, false));
}

static int try_some(struct stmk_tx *tx, void *arg)
{
	struct model *model = arg;
	int err = 0;

	for (int left = test_below(&model->random, 12); left && !err; left--)
		err = test_below(&model->random, 2) ? try_push(tx, model) :
						      try_take(tx, model, true);
	if (!err)
		err = check_length(tx, model);
	return err || test_below(&model->random, 4) ? err : UNDO;
}

TEST_F(queue, agrees_with_a_model)
{
	struct model model = { .self = self, .random = test_seed() };

	for (unsigned long round = test_scale(5000); round; round--) {
		struct model before = model;
		int ret = stmk_run(self->region, write_mode(round), try_some, &model);

		if (ret == UNDO) {
			model.pushes = before.pushes;
			model.pops = before.pops;
		} else {
			ASSERT_EQ(0, ret);
		}
		ASSERT_EQ(0, stmk_run(self->region, read_mode(round), check_length, &model));
	}
	EXPECT_LT(0U, model.pops);
}

TEST_F(queue, refusals_change_nothing)
{
	uint64_t length;

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	EXPECT_EQ(-EINVAL, stmk_queue_push(self->tx, self->queue, NULL, 1));
	EXPECT_EQ(-E2BIG, stmk_queue_push(self->tx, self->queue, "", STMK_VALUE_MAX + 1));
	EXPECT_EQ(-EINVAL, stmk_queue_length(self->tx, self->queue, NULL));
	EXPECT_EQ(-EINVAL, stmk_queue_create(self->tx, 0, NULL));
	EXPECT_EQ(-EINVAL, stmk_hash_get(self->tx, self->queue, "key", 3, NULL));
	ASSERT_EQ(0, commit_and_begin(self->tx));
	ASSERT_EQ(0, stmk_queue_length(self->tx, self->queue, &length));
	EXPECT_EQ(0U, length);
}

/* With one item in it, the least that lets a pop go ahead. */
TEST_F(queue, push_and_pop_seldom_conflict)
{
	int conflicts = 0, rounds = 380;

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	ASSERT_EQ(0, stmk_queue_try_push(self->tx, self->queue, "item", 4));
	ASSERT_EQ(0, stmk_commit(self->tx));
	for (int i = 0; i < rounds; i++) {
		int err;

		ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
		ASSERT_EQ(0, stmk_begin(self->other, STMK_RESTART));
		err = stmk_queue_try_push(self->tx, self->queue, "item", 4);
		ASSERT_EQ(self->capacity == 1 ? -ENOBUFS : 0, err);
		ASSERT_EQ(0, stmk_queue_try_pop(self->other, self->queue, NULL));
		ASSERT_EQ(0, stmk_commit(self->other));
		if (err)
			stmk_abort(self->tx);
		else if (!stmk_commit(self->tx))
			continue;
		conflicts++;
		ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
		ASSERT_EQ(0, stmk_queue_try_push(self->tx, self->queue, "item", 4));
		ASSERT_EQ(0, stmk_commit(self->tx));
	}
	/* A bounded push looks at the head once in a queue's worth. */
	EXPECT_EQ(self->capacity ? rounds / (int)self->capacity : 0, conflicts);
}

TEST_F(queue, destroy_goes_in_steps)
{
	char value[STRING_INLINE_MAX + 1] = "";
	stmk_ref queue;
	bool done;

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	ASSERT_EQ(0, stmk_queue_create(self->tx, self->capacity * 1000, &queue));
	for (int i = 0; i < 1000; i++)
		ASSERT_EQ(0, stmk_queue_try_push(self->tx, queue, value, sizeof(value) - i % 2));
	ASSERT_EQ(0, commit_and_begin(self->tx));
	ASSERT_EQ(0, stmk_container_destroy_step(self->tx, queue, &done));
	EXPECT_FALSE(done);
	ASSERT_EQ(0, commit_and_begin(self->tx));
	EXPECT_EQ(-ESTALE, stmk_queue_try_pop(self->tx, queue, NULL));
	stmk_abort(self->tx);
	EXPECT_EQ(0, stmk_container_destroy(self->region, queue));
}

struct message {
	stmk_ref queue;
	uint64_t sender;
	uint64_t number;
};

static int send_message(struct stmk_tx *tx, void *arg)
{
	const struct message *message = arg;

	return stmk_queue_push(tx, message->queue, message, sizeof(*message));
}

static int receive_message(struct stmk_tx *tx, void *arg)
{
	struct message *message = arg;
	struct stmk_item item;
	int err = stmk_queue_pop(tx, message->queue, &item);

	if (!err)
		memcpy(message, item.value, sizeof(*message));
	return err;
}

static uint64_t soon(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec + 20000000;
}

TEST_F(queue, blocks_until_the_deadline)
{
	struct message message = { .queue = self->queue };

	EXPECT_EQ(-ETIMEDOUT,
		  stmk_run_until(self->region, STMK_AUTO, receive_message, &message, soon()));
	if (!self->capacity)
		return;
	for (uint64_t i = 0; i < self->capacity; i++)
		ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, send_message, &message));
	EXPECT_EQ(-ETIMEDOUT,
		  stmk_run_until(self->region, STMK_AUTO, send_message, &message, soon()));
}

#define SENDERS 3

struct traffic {
	struct _test_data_queue *self;
	uint64_t each;
	unsigned char received[];	/* by sender, then number */
};

/* As many receive as send, and each takes as many as one sends. */
static int talk(unsigned int id, void *arg)
{
	struct traffic *traffic = arg;
	struct stmk_region *region = traffic->self->region;
	uint64_t least[SENDERS] = { 0 };
	int err = 0;

	for (uint64_t i = 0; i < traffic->each && !err; i++) {
		struct message message = { traffic->self->queue, id, i };

		err = stmk_run(region, write_mode(i), id < SENDERS ? send_message : receive_message,
			       &message);
		if (err || id < SENDERS)
			continue;
		err = EXPECTED(message.number >= least[message.sender]);
		least[message.sender] = message.number + 1;
		traffic->received[message.sender * traffic->each + message.number]++;
	}
	return err;
}

TEST_F(queue, parallel_workers_get_each_item_once_and_in_order)
{
	uint64_t each = test_scale(1000);
	struct traffic *traffic = workers_shared(sizeof(*traffic) + SENDERS * each);

	traffic->self = self;
	traffic->each = each;
	ASSERT_EQ(0, workers_run(2 * SENDERS, talk, traffic));
	for (uint64_t i = 0; i < SENDERS * each; i++)
		ASSERT_EQ(1, traffic->received[i]);
}

struct trio {
	struct stmk_region *region;
	stmk_ref queue, hash, map;
	int verdict;
};

/* Files the queue's first item in both maps, which it creates on the way. */
static int file_item(struct stmk_tx *tx, void *arg)
{
	struct trio *trio = arg;
	struct stmk_item item;

	return EXPECTED(!stmk_hash_open(trio->region, "hash", &trio->hash) &&
			!stmk_map_open(trio->region, "map", &trio->map) &&
			!stmk_queue_pop(tx, trio->queue, &item) &&
			!stmk_hash_insert(tx, trio->hash, item.value, item.value_size, "", 0) &&
			!stmk_map_insert(tx, trio->map, item.value, item.value_size, "", 0)) ?:
	       trio->verdict;
}

TEST_F(queue, all_three_in_one_transaction)
{
	struct trio trio = { .region = self->region, .queue = self->queue, .verdict = UNDO };

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_RESTART));
	ASSERT_EQ(0, stmk_queue_try_push(self->tx, self->queue, "item", 4));
	ASSERT_EQ(0, stmk_commit(self->tx));
	ASSERT_EQ(UNDO, stmk_run(self->region, STMK_AUTO, file_item, &trio));
	trio.verdict = 0;
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, file_item, &trio));

	ASSERT_EQ(0, stmk_begin(self->tx, STMK_SNAPSHOT));
	EXPECT_EQ(-ENOENT, stmk_queue_peek(self->tx, self->queue, NULL));
	EXPECT_EQ(0, stmk_hash_get(self->tx, trio.hash, "item", 4, NULL));
	EXPECT_EQ(0, stmk_map_get(self->tx, trio.map, "item", 4, NULL));
	stmk_abort(self->tx);
	EXPECT_EQ(0, stmk_container_unlink(self->region, "hash"));
	EXPECT_EQ(0, stmk_container_unlink(self->region, "map"));
}

TEST_HARNESS_MAIN
