// SPDX-License-Identifier: GPL-2.0
/*
 * Every mode in a region that is nearly full, with objects of 8 bytes to 1 MiB, beside members
 * that stop in their bodies. The test keeps its own account of the data, and of what the stopped
 * members have a right to hold, and each -ENOSPC must be explained by that.
 */
#include <errno.h>
#include <inttypes.h>
#include <semaphore.h>
#include <signal.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "modes.h"
#include "test_region.h"
#include "workers.h"

#define MAX_BYTES	(16 << 20)
#define OBJECTS		400
#define MEMBERS		3
#define READS		6
/* What the spans that are partly used can waste: one span for each class of small objects. */
#define PARTLY_USED	(200 * (uint64_t)getpagesize())

/* Every byte of a version is its @fill. An entry with no ref is unused. */
struct object {
	stmk_ref ref;
	size_t size;
	unsigned char fill;
};

/**
 * struct member - a worker that reads a few objects, stops, and then checks them
 * @go:      tells it to start a transaction, and then to go on
 * @mode:    for that transaction
 * @reads:   the objects as they were when it read them
 * @stopped: it is in its body, and has not been told to go on
 * @held:    the cost of the versions that it may hold
 * @result:  of its last transaction
 */
struct member {
	sem_t go;
	unsigned int mode;
	struct object reads[READS];
	bool stopped;
	uint64_t held;
	int result;
};

/* One runs at a time: a member posts @done when it stops or ends, and the test waits for that. */
struct play {
	struct stmk_region *region;
	struct workers *workers;
	struct object objects[OBJECTS];
	struct member members[MEMBERS];
	sem_t done;
	bool over;
	uint64_t random;
	uint64_t data;
	struct object change;	/* what the next write makes of an object; size 0 frees it */
	stmk_ref made;
};

static void await(sem_t *sem)
{
	while (sem_wait(sem))
		;
}

/* At least what limits.rst says that a version takes. */
static uint64_t cost(size_t size)
{
	if (!size)
		return 0;
	return size > 16000 ? (size + 32) / getpagesize() * getpagesize() + getpagesize() :
			      (size + 48) * 5 / 4;
}

static bool is_whole(const unsigned char *bytes, const struct object *object)
{
	return bytes[0] == object->fill && !memcmp(bytes, bytes + 1, object->size - 1);
}

static struct play *play;

static int read_and_stop(struct stmk_tx *tx, void *arg)
{
	const unsigned char *bytes[READS];
	struct member *member = arg;

	if (!member->stopped)
		return 0;
	for (int i = 0; i < READS; i++)
		bytes[i] = member->reads[i].ref ? stmk_read(tx, member->reads[i].ref, 0) : NULL;
	/* A rollback comes back here, with newer versions. */
	if (!member->stopped)
		return 0;
	sem_post(&play->done);
	if (!test_is_local())
		raise(SIGSTOP);
	await(&member->go);

	for (int i = 0; i < READS; i++)
		if (member->reads[i].ref && (!bytes[i] || !is_whole(bytes[i], &member->reads[i])))
			return -EDOM;
	/* It may have to run again now, but it must never see another version. */
	for (int i = 0; i < READS; i++) {
		bytes[i] = member->reads[i].ref ? stmk_read(tx, member->reads[i].ref, 0) : NULL;
		if (bytes[i] && !is_whole(bytes[i], &member->reads[i]))
			return -EILSEQ;
	}
	return stmk_error(tx);
}

static int serve(unsigned int id, void *arg __attribute__((unused)))
{
	struct member *member = &play->members[id];
	int err = 0;

	/* After these, STMK_AUTO takes the body for a reader. One member stays new to it. */
	for (int i = 0; id && i < 100 && !err; i++)
		err = stmk_run(play->region, STMK_AUTO, read_and_stop, member);
	for (sem_post(&play->done); await(&member->go), !play->over; sem_post(&play->done))
		member->result = stmk_run(play->region, member->mode, read_and_stop, member);
	return err;
}

static void stop_member(struct member *member)
{
	static const unsigned int modes[] = { MODES_ALL, STMK_AUTO, STMK_AUTO, STMK_AUTO };

	member->mode = modes[test_below(&play->random, ARRAY_SIZE(modes))];
	for (int i = 0; i < READS; i++)
		member->reads[i] = play->objects[test_below(&play->random, OBJECTS)];
	member->stopped = true;
	sem_post(&member->go);
	await(&play->done);
	if (!test_is_local() && !workers_await_stop(play->workers, member - play->members))
		test_must(-ECHILD, "stopping a member");
}

static int resume_member(struct member *member)
{
	member->stopped = false;
	member->held = 0;
	if (!test_is_local())
		kill(workers_pid(play->workers, member - play->members), SIGCONT);
	sem_post(&member->go);
	await(&play->done);
	/* That may also have found that one of its objects is gone by now. */
	return member->result == -ESTALE && member->mode == STMK_ROLLBACK ? 0 : member->result;
}

/* These modes promise not to abort a reader, and so may hold what it has not read. */
static bool is_firm(const struct member *member)
{
	return member->stopped && (!mode_writes(member->mode) || member->mode == STMK_REORDER);
}

static void note_overwritten(const struct object *object)
{
	for (struct member *member = play->members; member < play->members + MEMBERS; member++) {
		bool holds = is_firm(member);

		for (int i = 0; i < READS && member->stopped; i++)
			holds |= member->reads[i].ref == object->ref &&
				 member->reads[i].fill == object->fill;
		member->held += holds ? cost(object->size) + cost(1) : 0;
	}
}

static int write_object(struct stmk_tx *tx, void *arg __attribute__((unused)))
{
	const struct object *change = &play->change;
	static unsigned char bytes[1 << 20];
	void *data;

	play->made = change->ref;
	if (!change->size)
		return stmk_free(tx, change->ref);
	if (change->ref) {
		memset(bytes, change->fill, change->size);
		return stmk_write(tx, change->ref, bytes, change->size);
	}
	data = stmk_alloc(tx, change->size, &play->made);
	if (data)
		memset(data, change->fill, change->size);
	return stmk_error(tx);
}

/* Makes, frees, resizes or overwrites @object. Those that add data are the most likely. */
static int change_object(struct object *object)
{
	static const unsigned int modes[] = { MODES_WRITING };
	size_t largest = 8 << test_below(&play->random, 18);
	struct object *change = &play->change;
	int err;

	*change = (struct object){ object->ref, object->size, object->fill + 1 };
	if (!object->ref || !test_below(&play->random, 3))
		change->size = largest - test_below(&play->random, largest / 2 - 3);
	else if (!test_below(&play->random, 4))
		change->size = 0;
	err = stmk_run(play->region, modes[test_below(&play->random, ARRAY_SIZE(modes))],
		       write_object, NULL);
	if (err)
		return err;
	if (object->ref)
		note_overwritten(object);
	play->data += cost(change->size) - cost(object->size);
	*object = (struct object){ change->size ? play->made : 0, change->size, change->fill };
	return 0;
}

/* What the account says is taken, if the last change were made and its old version kept. */
static uint64_t accounted_for(bool *firm)
{
	uint64_t bytes = play->data + cost(play->change.size) + PARTLY_USED;

	*firm = false;
	for (int i = 0; i < MEMBERS; i++) {
		bytes += play->members[i].held;
		*firm |= is_firm(&play->members[i]);
	}
	return bytes;
}

static void start_play(unsigned int flags, enum stmk_order order)
{
	struct stmk_options options = { .max_bytes = MAX_BYTES, .order = order };

	play = workers_shared(sizeof(*play));
	play->region = test_region_open_as(flags, &options);
	play->random = test_seed();
	sem_init(&play->done, 1, 0);
	for (int i = 0; i < MEMBERS; i++)
		sem_init(&play->members[i].go, 1, 0);
	play->workers = workers_start(MEMBERS, serve, NULL);
	for (int i = 0; i < MEMBERS; i++)
		await(&play->done);
}

static int check_objects(struct stmk_tx *tx, void *arg __attribute__((unused)))
{
	for (const struct object *at = play->objects; at < play->objects + OBJECTS; at++) {
		size_t size = 0;
		const void *bytes = at->ref ? stmk_read_whole(tx, at->ref, &size) : NULL;

		if (size != at->size || (size && !is_whole(bytes, at)))
			return stmk_error(tx) ?: -EDOM;
	}
	return 0;
}

FIXTURE(full) {
};

FIXTURE_VARIANT(full) {
	unsigned int flags;
	enum stmk_order order;
};

FIXTURE_VARIANT_ADD(full, real_time) { 0, STMK_ORDER_REAL_TIME };
FIXTURE_VARIANT_ADD(full, unordered) { 0, STMK_ORDER_NONE };
FIXTURE_VARIANT_ADD(full, plain) { STMK_O_PLAIN, STMK_ORDER_HANDLE };

FIXTURE_SETUP(full)
{
	start_play(variant->flags, variant->order);
}

FIXTURE_TEARDOWN(full)
{
	for (int i = 0; i < MEMBERS; i++)
		if (play->members[i].stopped)
			resume_member(&play->members[i]);
	play->over = true;
	for (int i = 0; i < MEMBERS; i++)
		sem_post(&play->members[i].go);
	EXPECT_EQ(0, workers_wait(play->workers, NULL));
	stmk_close(play->region);
}

TEST_F(full, each_refusal_is_explained_by_the_data)
{
	unsigned long steps = 2000 + test_scale(4000), refused[2] = {};
	struct member *member;
	bool firm;
	int err;

	for (unsigned long step = 0; step < steps; step++) {
		member = &play->members[test_below(&play->random, MEMBERS)];
		if (!member->stopped)
			stop_member(member);
		else if (!test_below(&play->random, is_firm(member) ? 8 : 100))
			ASSERT_EQ(0, resume_member(member));

		err = change_object(&play->objects[test_below(&play->random, OBJECTS)]);
		if (!err)
			continue;
		ASSERT_EQ(-ENOSPC, err);
		ASSERT_LT(MAX_BYTES / 32 * 31, accounted_for(&firm)) {
			struct stmk_stats stats = test_region_settle(play->region);

			TH_LOG("%" PRIu64 " of data, %" PRIu64 " held, %" PRIu64 " resident",
			       stats.bytes_data, stats.bytes_held, stats.bytes_resident);
		}
		refused[firm]++;
	}
	printf("# %lu refusals, and %lu more beside a firm reader\n", refused[0], refused[1]);
	EXPECT_LT(0, refused[0]);
	EXPECT_EQ(0, stmk_run(play->region, STMK_READ_ONLY, check_objects, NULL));
	EXPECT_GE(play->data, test_region_stats(play->region).bytes_data);
}

TEST_HARNESS_MAIN
