// SPDX-License-Identifier: GPL-2.0
/* Random trees of nested bodies, against a model that undoes by copying everything. */
#include <errno.h>
#include <kselftest_harness.h>

#include "modes.h"
#include "test_region.h"

#define OBJECTS		24
#define NAMES		4
#define BYTES		40
#define DEPTH		5
#define REFUSED		1
#define WRONG		2

struct model {
	struct object {
		stmk_ref ref;
		size_t size;		/* 0 if it does not exist */
		char bytes[BYTES];
		char *copy;		/* from stmk_modify(), while that is the one that counts */
	} objects[OBJECTS];
	stmk_ref names[NAMES];
	unsigned int hooks;	/* of each kind */
};

struct game {
	struct stmk_region *region;
	struct model model;
	uint64_t random;
	unsigned int depth;
	unsigned int commit_hooks, abort_hooks, abort_hooks_due;
	int wrong_at;
};

static size_t below(struct game *game, size_t bound)
{
	return test_below(&game->random, bound);
}

static bool check(struct game *game, bool good, int line)
{
	if (!good && !game->wrong_at)
		game->wrong_at = line;
	return good;
}

#define CHECK(condition) check(game, condition, __LINE__)

static void scribble(struct game *game, struct object *object)
{
	for (size_t i = 0; i < object->size; i++)
		object->bytes[i] = below(game, 2) ? -1 : (char)test_random(&game->random);
}

static void compare(struct game *game, struct stmk_tx *tx, const struct object *object)
{
	size_t size;
	const void *data = stmk_read_whole(tx, object->ref, &size);

	CHECK(data && size == object->size && !memcmp(data, object->bytes, size));
}

static void change(struct game *game, struct stmk_tx *tx, struct object *object)
{
	uint64_t value, delta = test_random(&game->random);
	size_t offset;

	switch (object->size ? below(game, 10) : 10) {
	case 0 ... 1:
		compare(game, tx, object);
		break;
	case 2 ... 3:
		object->copy = stmk_modify(tx, object->ref, object->size);
		if (!CHECK(object->copy && !memcmp(object->copy, object->bytes, object->size)))
			break;
		scribble(game, object);
		memcpy(object->copy, object->bytes, object->size);
		break;
	case 4:
		object->size = below(game, 2) ? object->size : 1 + below(game, BYTES);
		object->copy = NULL;
		scribble(game, object);
		CHECK(!stmk_write(tx, object->ref, object->bytes, object->size));
		break;
	case 5 ... 8:
		if (object->size < sizeof(value))
			break;
		offset = below(game, 2) ? 0 : below(game, object->size - sizeof(value) + 1);
		memcpy(&value, object->bytes + offset, sizeof(value));
		value += delta;
		memcpy(object->bytes + offset, &value, sizeof(value));
		CHECK(!stmk_add(tx, object->ref, offset, delta));
		break;
	case 9:
		*object = (struct object){ .ref = object->ref };
		CHECK(!stmk_free(tx, object->ref));
		break;
	default:
		*object = (struct object){ .size = 1 + below(game, BYTES) };
		object->copy = stmk_alloc(tx, object->size, &object->ref);
		CHECK(object->copy);
	}
}

static void rename_one(struct game *game, struct stmk_tx *tx, const struct object *object)
{
	size_t i = below(game, NAMES);
	const char name[] = { 'a' + i, 0 };
	stmk_ref ref;

	CHECK(!stmk_lookup(tx, name, &ref) && ref == game->model.names[i]);
	game->model.names[i] = object->size ? object->ref : STMK_NULL;
	CHECK(!stmk_bind(tx, name, game->model.names[i]));
}

static void count(void *counter)
{
	++*(unsigned int *)counter;
}

static void undo(struct game *game, const struct model *saved)
{
	game->abort_hooks_due += game->model.hooks - saved->hooks;
	game->model = *saved;
}

static int body(struct stmk_tx *tx, void *arg);

static void nest(struct game *game, struct stmk_tx *tx)
{
	struct model saved = game->model;
	struct object *object;
	int ret;

	game->depth++;
	ret = below(game, 2) ? stmk_nested(tx, body, game) :
			       stmk_run(game->region, STMK_AUTO, body, game);
	game->depth--;
	CHECK(!ret || ret == REFUSED || ret == -ESTALE);
	if (ret)
		undo(game, &saved);
	CHECK(!stmk_error(tx) && game->abort_hooks == game->abort_hooks_due);

	for (object = game->model.objects; object < game->model.objects + OBJECTS; object++) {
		if (!object->copy)
			continue;
		CHECK(!memcmp(object->copy, object->bytes, object->size));
		/* Only the outermost body may write through a pointer from before. */
		if (!game->depth && !below(game, 4))
			object->copy[0] = ++object->bytes[0];
	}
}

static int body(struct stmk_tx *tx, void *arg)
{
	struct game *game = arg;
	struct object *object = game->model.objects;

	for (size_t steps = below(game, 12); steps && !game->wrong_at; steps--) {
		/* A few objects get most of the changes, so that they pile up. */
		object = &game->model.objects[below(game, below(game, 2) ? 3 : OBJECTS)];
		switch (below(game, 16)) {
		case 0 ... 2:
			if (game->depth < DEPTH)
				nest(game, tx);
			break;
		case 3:
			rename_one(game, tx, object);
			break;
		case 4:
			CHECK(!stmk_on_commit(tx, count, &game->commit_hooks));
			CHECK(!stmk_on_abort(tx, count, &game->abort_hooks));
			game->model.hooks++;
			break;
		default:
			change(game, tx, object);
		}
	}
	if (game->wrong_at)
		return WRONG;
	if (below(game, 3))
		return 0;
	if (!object->size)
		CHECK(stmk_size(tx, object->ref) == -ESTALE);
	return REFUSED;
}

static int compare_all(struct stmk_tx *tx, void *arg)
{
	struct game *game = arg;

	for (int i = 0; i < OBJECTS; i++)
		if (game->model.objects[i].size)
			compare(game, tx, &game->model.objects[i]);
	return 0;
}

FIXTURE(random) {
	struct game game;
};

MODE_VARIANTS(random);
ADD_WRITERS(random);

FIXTURE_SETUP(random)
{
	self->game.region = test_region_open_as(variant->flags, NULL);
	self->game.random = test_seed();
}

FIXTURE_TEARDOWN(random)
{
	stmk_close(self->game.region);
}

TEST_F(random, nested_bodies_agree_with_the_model)
{
	struct game *game = &self->game;
	unsigned int objects = 0;

	for (unsigned long round = test_scale(5000); round; round--) {
		struct model saved = game->model;
		int ret = stmk_run(game->region, variant->mode, body, game);

		ASSERT_EQ(0, game->wrong_at);
		ASSERT_TRUE(!ret || ret == REFUSED || ret == -ESTALE) TH_LOG("it gave %d", ret);
		if (ret)
			undo(game, &saved);
		ASSERT_EQ(game->model.hooks, game->commit_hooks);
		ASSERT_EQ(game->abort_hooks_due, game->abort_hooks);
		ASSERT_EQ(0, stmk_run(game->region, STMK_SNAPSHOT, compare_all, game));
		ASSERT_EQ(0, game->wrong_at);
		objects = 0;
		for (int i = 0; i < OBJECTS; i++) {
			game->model.objects[i].copy = NULL;
			objects += !!game->model.objects[i].size;
		}
	}
	EXPECT_EQ(objects, test_region_objects(game->region));
}

TEST_HARNESS_MAIN
