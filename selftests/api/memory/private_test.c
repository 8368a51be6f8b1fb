// SPDX-License-Identifier: GPL-2.0
/* A transaction's private memory follows its write set, and not the number of its writes. */
#include <errno.h>
#include <stmk_hash.h>
#include <stmk_map.h>
#include <stmk_queue.h>
#include <kselftest_harness.h>

#include "core/state.h"
#include "counter.h"
#include "modes.h"
#include "test_region.h"

#define LARGEST	80000
#define STEP	40
#define ROUNDS	(LARGEST / STEP)
/* Each loop here writes some 80 MB in all, and leaves a write set of 100 KB at most. */
#define BOUND	(3 << 20)
#define OBJECTS	12
#define KEYS	300
#define DECLINE	1

static char bytes[LARGEST + 256];

struct job {
	struct stmk_region *region;
	stmk_ref ref, hash, map, queue;
	stmk_body *step;
	size_t round, rounds, taken;
};

FIXTURE(private) {
	struct job job;
};

MODE_VARIANTS(private);
ADD_BOTH_PATHS(private);
MODE_VARIANT(private, rollback, STMK_ROLLBACK, 0);

FIXTURE_SETUP(private)
{
	struct job *job = &self->job;

	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = i % 251;
	job->region = test_region_open_as(variant->flags, NULL);
	ASSERT_EQ(0, stmk_root(job->region, "object", LARGEST, &job->ref));
	ASSERT_EQ(0, stmk_hash_open(job->region, "hash", &job->hash));
	ASSERT_EQ(0, stmk_map_open(job->region, "map", &job->map));
	ASSERT_EQ(0, stmk_queue_open(job->region, "queue", STMK_QUEUE_UNBOUNDED, &job->queue));
}

FIXTURE_TEARDOWN(private)
{
	stmk_close(self->job.region);
}

static size_t private_bytes(const struct stmk_tx *tx)
{
	size_t sum = tx->changes.all.room * sizeof(*tx->changes.all.at) +
		     tx->changes.saved.room * sizeof(*tx->changes.saved.at) +
		     tx->changes.contents.room;

	for (const struct stmk_chunk *chunk = tx->arena.newest; chunk; chunk = chunk->older)
		sum += chunk->size;
	return sum;
}

static int repeat(struct stmk_tx *tx, void *arg)
{
	struct job *job = arg;
	int err = 0;

	for (job->round = 1; job->round <= job->rounds && !err; job->round++)
		err = job->step(tx, job);
	job->taken = private_bytes(tx);
	return err;
}

/* Commits one transaction of @rounds steps, and gives the memory that it took. */
static size_t memory_of(struct job *job, unsigned int mode, stmk_body *step, size_t rounds)
{
	job->step = step;
	job->rounds = rounds;
	test_must(stmk_run(job->region, mode, repeat, job), "the transaction");
	return job->taken;
}

#define BOUNDED(name, rounds)								\
	static int name(struct stmk_tx *tx, struct job *job);				\
	static int name##_body(struct stmk_tx *tx, void *job)				\
	{										\
		return name(tx, job);							\
	}										\
	TEST_F(private, name)								\
	{										\
		EXPECT_GE(BOUND, memory_of(&self->job, variant->mode, name##_body, rounds)); \
	}										\
	static int name(struct stmk_tx *tx, struct job *job)

BOUNDED(growing_an_object, ROUNDS)
{
	return stmk_write(tx, job->ref, bytes, job->round * STEP);
}

/* What the last read showed must survive the write, as it does in a small transaction. */
BOUNDED(reading_and_growing_it, ROUNDS)
{
	const char *old = stmk_read(tx, job->ref, 1);
	int err = stmk_write(tx, job->ref, bytes + job->round % 200, job->round * STEP);

	return err ?: *old == bytes[(job->round - 1) % 200] ? 0 : -EUCLEAN;
}

BOUNDED(getting_and_growing_a_value_in_a_hash, ROUNDS)
{
	struct stmk_item item;

	if (!stmk_hash_get(tx, job->hash, "key", 3, &item) &&
	    memcmp(item.value, bytes, item.value_size))
		return -EUCLEAN;
	return stmk_hash_put(tx, job->hash, "key", 3, bytes, job->round * STEP);
}

BOUNDED(growing_a_value_in_a_map, ROUNDS)
{
	return stmk_map_put(tx, job->map, "key", 3, bytes, job->round * STEP);
}

BOUNDED(putting_and_deleting, 10 * ROUNDS)
{
	return stmk_hash_put(tx, job->hash, &job->round, 8, bytes, 2000) ?:
	       stmk_map_put(tx, job->map, &job->round, 8, bytes, 2000) ?:
	       stmk_hash_delete(tx, job->hash, &job->round, 8) ?:
	       stmk_map_delete(tx, job->map, &job->round, 8);
}

BOUNDED(pushing_and_popping, 10 * ROUNDS)
{
	return stmk_queue_push(tx, job->queue, bytes, 4000) ?: stmk_queue_pop(tx, job->queue, NULL);
}

BOUNDED(allocating_releasing_and_freeing, 40 * ROUNDS)
{
	stmk_ref ref;

	if (!stmk_alloc(tx, 1000 + job->round % 100, &ref))
		return stmk_error(tx);
	stmk_release(tx, ref);
	return stmk_free(tx, ref);
}

static int modify_and_decline(struct stmk_tx *tx, void *arg)
{
	struct job *job = arg;
	char *copy = stmk_modify(tx, job->ref, LARGEST);

	if (!copy || copy[0]++)
		return -EUCLEAN;
	return stmk_hash_put(tx, job->hash, "key", 3, bytes, 4000) ?: DECLINE;
}

BOUNDED(nested_bodies_that_are_undone, ROUNDS)
{
	return stmk_nested(tx, modify_and_decline, job) == DECLINE ? 0 : -EUCLEAN;
}

BOUNDED(nested_bodies_that_are_kept, ROUNDS)
{
	return stmk_nested(tx, growing_an_object_body, job);
}

BOUNDED(reading_the_same_version, ROUNDS)
{
	return stmk_read(tx, job->ref, LARGEST) ? 0 : stmk_error(tx);
}

/* The program still has these pointers, so their memory must not serve anything else. */
static int keep_pointers(struct stmk_tx *tx, void *arg)
{
	struct job *job = arg;
	struct stmk_item popped[2];
	char *dead, *stale;
	stmk_ref ref;
	int err = repeat(tx, job);

	for (int i = 0; i < 2; i++)
		err = err ?: stmk_queue_push(tx, job->queue, bytes, i ? 1000 : 20) ?:
		      stmk_queue_pop(tx, job->queue, &popped[i]);
	dead = stmk_alloc(tx, 1000, &ref);
	stale = stmk_modify(tx, job->ref, 1);
	if (err || !dead || !stale)
		return err ?: stmk_error(tx);
	memcpy(dead, bytes, 1000);
	stmk_free(tx, ref);
	for (size_t size = 1; size < 1200; size++) {
		stmk_write(tx, job->ref, bytes + 1, size);
		*stale = 0;
		if (stmk_queue_push(tx, job->queue, bytes + 1, size) ||
		    *(const char *)stmk_read(tx, job->ref, 1) != bytes[1])
			return -EUCLEAN;
	}
	return memcmp(dead, bytes, 1000) || memcmp(popped[0].value, bytes, 20) ||
	       memcmp(popped[1].value, bytes, 1000) ? -EUCLEAN : 0;
}

TEST_F(private, pointers_stay_valid_while_memory_is_reused)
{
	self->job.step = growing_a_value_in_a_map_body;
	self->job.rounds = ROUNDS;
	EXPECT_EQ(0, stmk_run(self->job.region, variant->mode, keep_pointers, &self->job));
}

static int bind_one(struct stmk_tx *tx, void *arg)
{
	struct job *job = arg;
	stmk_ref bound;
	char name[256];

	snprintf(name, sizeof(name), "%0200zu", job->round);
	return stmk_bind(tx, name, job->ref) ?: stmk_lookup(tx, name, &bound) ?:
	       bound == job->ref ? 0 : -EUCLEAN;
}

TEST_F(private, binding_names)
{
	size_t names = 30000;

	EXPECT_GE(4 * 209 * names, memory_of(&self->job, variant->mode, bind_one, names));
}

/* Goes round 100 counters, which are not aligned, and none of which overlaps another. */
static int add_one(struct stmk_tx *tx, void *arg)
{
	struct job *job = arg;

	return stmk_add(tx, job->ref, job->round % 100 * 9, 1);
}

static int64_t counter_at(struct job *job, size_t offset)
{
	struct stmk_tx *tx = test_tx_open(job->region);
	int64_t value;

	test_must(stmk_begin(tx, STMK_SNAPSHOT), "stmk_begin");
	memcpy(&value, stmk_read(tx, job->ref, offset + sizeof(value)) + offset, sizeof(value));
	stmk_tx_close(tx);
	return value;
}

TEST(adds_to_the_same_place_merge)
{
	struct job job = { .region = test_region_open(NULL) };

	ASSERT_EQ(0, stmk_root(job.region, "object", 1000, &job.ref));
	EXPECT_GE(64 << 10, memory_of(&job, STMK_RESTART, add_one, 1100000));
	for (int i = 0; i < 100; i++)
		EXPECT_EQ(11000, counter_at(&job, 9 * i));
	stmk_close(job.region);
}

static int add_further(struct stmk_tx *tx, void *arg)
{
	struct job *job = arg;

	return stmk_add(tx, job->ref, job->round * 8, job->round);
}

TEST(the_limit_on_writes_is_in_objects)
{
	struct job job = { .region = test_region_open(NULL) };
	size_t last = STMK_WRITES_MAX + 1;

	ASSERT_EQ(0, stmk_root(job.region, "object", 8 * (last + 1), &job.ref));
	memory_of(&job, STMK_RESTART, add_further, last);
	EXPECT_EQ(1, counter_at(&job, 8));
	EXPECT_EQ(last, counter_at(&job, 8 * last));
	stmk_close(job.region);
}

/* What the objects and the two maps should hold. A value is a stretch of @bytes. */
struct model {
	struct { stmk_ref ref; size_t size; char data[600]; } objects[OBJECTS];
	struct { size_t from, size; } values[KEYS];
};

struct play {
	struct job *job;
	struct model model;
	uint64_t random;
	unsigned int depth;
	stmk_ref bait;
	bool overtaken;
};

static int check_value(struct stmk_tx *tx, struct play *play, uint64_t key)
{
	size_t from = play->model.values[key].from, size = play->model.values[key].size;
	struct stmk_item item;
	int err = key % 2 ? stmk_hash_get(tx, play->job->hash, &key, 8, &item) :
			    stmk_map_get(tx, play->job->map, &key, 8, &item);

	if (err)
		return err == -ENOENT && !size ? 0 : err;
	return item.value_size == size && !memcmp(item.value, bytes + from, size) ? 0 : -EUCLEAN;
}

static int change_value(struct stmk_tx *tx, struct play *play)
{
	uint64_t key = test_below(&play->random, KEYS), kind = test_below(&play->random, 3);
	size_t from = test_below(&play->random, 200);
	size_t size = kind ? 1 + test_below(&play->random, kind == 1 ? 60 : 900) : 0;
	stmk_ref ref = key % 2 ? play->job->hash : play->job->map;
	int err = check_value(tx, play, key);

	if (!err && size)
		err = (key % 2 ? stmk_hash_put : stmk_map_put)(tx, ref, &key, 8, bytes + from,
							       size);
	else if (!err && play->model.values[key].size)
		err = (key % 2 ? stmk_hash_delete : stmk_map_delete)(tx, ref, &key, 8);
	play->model.values[key].from = from;
	play->model.values[key].size = size;
	return err;
}

static int check_object(struct stmk_tx *tx, struct play *play, size_t i)
{
	typeof(play->model.objects[0]) *object = &play->model.objects[i];
	size_t size;
	const void *data = stmk_read_whole(tx, object->ref, &size);

	return data && size == object->size && !memcmp(data, object->data, size) ? 0 : -EUCLEAN;
}

static int change_object(struct stmk_tx *tx, struct play *play)
{
	size_t i = test_below(&play->random, OBJECTS), size = 8 + test_below(&play->random, 590);
	typeof(play->model.objects[0]) *object = &play->model.objects[i];
	size_t offset = test_below(&play->random, object->size - 7);
	uint64_t number = test_random(&play->random), sum;
	char *copy;

	/* The first few only get adds, so that those pile up, overlap and are undone. */
	switch (i < 3 ? 0 : test_below(&play->random, 6)) {
	case 0:
		offset = offset % (i ? 40 : 400) / (1 + i % 2 * 7) * (1 + i % 2 * 7);
		memcpy(&sum, object->data + offset, sizeof(sum));
		sum += number;
		memcpy(object->data + offset, &sum, sizeof(sum));
		return stmk_add(tx, object->ref, offset, number);
	case 1:
		object->size = size;
		memcpy(object->data, bytes + offset, size);
		return stmk_write(tx, object->ref, object->data, size);
	case 2:
		copy = stmk_modify(tx, object->ref, 1);
		copy[offset] = number;
		object->data[offset] = number;
		return 0;
	case 3:
		stmk_release(tx, object->ref);
		return 0;
	case 4:
		object->size = size;
		memset(object->data, 0, size);
		stmk_free(tx, object->ref);
		return stmk_alloc(tx, size, &object->ref) ? 0 : stmk_error(tx);
	default:
		return check_object(tx, play, i);
	}
}

static int play_steps(struct stmk_tx *tx, void *arg)
{
	struct play *play = arg;
	size_t steps = play->depth ? test_below(&play->random, 12) : 10000;
	struct model before;
	int err = 0;

	for (; steps && !err; steps--) {
		uint64_t kind = test_below(&play->random, 12);

		if (kind || play->depth == 4) {
			err = kind % 2 ? change_object(tx, play) : change_value(tx, play);
			continue;
		}
		before = play->model;
		play->depth++;
		err = stmk_nested(tx, play_steps, play);
		play->depth--;
		if (err == DECLINE) {
			play->model = before;
			err = 0;
		}
	}
	return err ?: play->depth && test_below(&play->random, 2) ? DECLINE : 0;
}

/* The game is played on the body's stack, which a rollback restores. It is overtaken once. */
static int play_round(struct stmk_tx *tx, void *arg)
{
	struct play *kept = arg, play = *kept;
	int err = play_steps(tx, &play);

	counter_read(tx, play.bait);
	err = err ?: play_steps(tx, &play);
	if (kept->overtaken) {
		*kept = play;
	} else {
		kept->overtaken = true;
		counter_bump(play.job->region, play.bait, 1);
	}
	return err;
}

static int make_objects(struct stmk_tx *tx, void *arg)
{
	struct play *play = arg;

	for (size_t i = 0; i < OBJECTS; i++) {
		play->model.objects[i].size = 500;
		stmk_alloc(tx, 500, &play->model.objects[i].ref);
	}
	return stmk_error(tx);
}

static int check_all(struct stmk_tx *tx, void *play)
{
	int err = 0;

	for (size_t i = 0; i < KEYS && !err; i++)
		err = check_value(tx, play, i) ?: check_object(tx, play, i % OBJECTS);
	return err;
}

TEST(memory_that_is_used_again_changes_no_result)
{
	struct job job = { .region = test_region_open(NULL) };
	struct play play = { .job = &job, .random = test_seed() };

	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = test_random(&play.random);
	ASSERT_EQ(0, stmk_hash_open(job.region, "hash", &job.hash));
	ASSERT_EQ(0, stmk_map_open(job.region, "map", &job.map));
	ASSERT_EQ(0, stmk_run(job.region, STMK_RESTART, make_objects, &play));
	play.bait = counter_new(job.region, 0);
	for (unsigned long round = 2 * test_scale(3); round; round--) {
		play.overtaken = false;
		ASSERT_EQ(0, stmk_run(job.region, round % 2 ? STMK_ROLLBACK : STMK_RESTART,
				      play_round, &play));
		ASSERT_EQ(0, stmk_run(job.region, STMK_SNAPSHOT, check_all, &play));
	}
	EXPECT_LT(0, test_region_stats(job.region).rollbacks);
	stmk_close(job.region);
}

TEST_HARNESS_MAIN
