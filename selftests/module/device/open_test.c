// SPDX-License-Identifier: GPL-2.0
/* Named regions: their flags, their lifetimes, and who may use them. */
#include <errno.h>
#include <grp.h>
#include <linux/stmk.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <kselftest_harness.h>

#include "counter.h"
#include "modes.h"
#include "pace.h"
#include "test_region.h"
#include "workers.h"

#define NAME		"open_test"
#define RACERS		32
#define ROOT_BYTES	20000
#define OWNER		1000
#define GROUP		2000

static struct stmk_region *open_named(unsigned int flags)
{
	struct stmk_region *region;

	test_must(stmk_open(NAME, flags, NULL, &region), "stmk_open");
	return region;
}

static int try_open(const char *name, unsigned int flags)
{
	struct stmk_region *region = NULL;
	int err = stmk_open(name, flags, NULL, &region);

	stmk_close(region);
	return err;
}

static stmk_ref root_of(struct stmk_region *region)
{
	stmk_ref ref;

	test_must(stmk_root(region, "root", 8, &ref), "stmk_root");
	return ref;
}

FIXTURE(named) {
	struct stmk_region *region;
};

FIXTURE_SETUP(named)
{
	ASSERT_EQ(-ENOENT, try_open(NAME, 0));
}

FIXTURE_TEARDOWN(named)
{
	stmk_close(self->region);
	stmk_unlink(NAME);
}

TEST_F(named, creation_flags)
{
	struct stmk_options other = { .size = sizeof(other), .max_bytes = 64 << 10 };
	struct stmk_region *again;
	stmk_ref ref;

	EXPECT_EQ(-ENOENT, stmk_unlink(NAME));
	EXPECT_EQ(-ENOENT, try_open(NAME, STMK_O_TEMPORARY));
	self->region = open_named(STMK_O_CREAT | STMK_O_EXCL);
	counter_set(self->region, root_of(self->region), 5);
	EXPECT_EQ(-EEXIST, try_open(NAME, STMK_O_CREAT | STMK_O_EXCL));
	EXPECT_EQ(-EINVAL, try_open(NAME, STMK_O_EXCL));

	/* A later opener's options and flags do not change the region. */
	ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT | STMK_O_TEMPORARY, &other, &again));
	EXPECT_EQ(0, stmk_root(again, "large", 1 << 20, &ref));
	stmk_close(again);
	stmk_close(self->region);
	self->region = open_named(0);
	EXPECT_EQ(5, counter_get(self->region, root_of(self->region)));
}

TEST_F(named, a_refused_open_creates_nothing)
{
	struct stmk_options bad = { .size = sizeof(bad), .max_bytes = 1 };

	EXPECT_EQ(-EINVAL, stmk_open(NAME, STMK_O_CREAT, &bad, &self->region));
	EXPECT_EQ(-EINVAL, try_open(NAME, STMK_O_CREAT | 1 << 30));
	EXPECT_EQ(-ENOENT, try_open(NAME, 0));
}

TEST(a_name_is_any_bytes_up_to_255)
{
	char name[257] = {};

	for (int i = 0; i < 256; i++)
		name[i] = i % 255 + 1;
	EXPECT_EQ(-ENAMETOOLONG, try_open(name, STMK_O_CREAT));
	EXPECT_EQ(-ENAMETOOLONG, stmk_unlink(name));
	EXPECT_EQ(-EINVAL, try_open("", STMK_O_CREAT));
	EXPECT_EQ(-EINVAL, stmk_unlink(""));
	name[255] = 0;
	EXPECT_EQ(-ENOENT, try_open(name, 0));
	EXPECT_EQ(0, try_open(name, STMK_O_CREAT));
	EXPECT_EQ(-ENOENT, try_open(name + 1, 0));
	EXPECT_EQ(0, stmk_unlink(name));
}

TEST_F(named, unlinked_it_works_on_and_the_name_is_free)
{
	struct stmk_region *new;
	stmk_ref root;

	self->region = open_named(STMK_O_CREAT | STMK_O_TEMPORARY);
	root = root_of(self->region);
	ASSERT_EQ(0, stmk_unlink(NAME));
	EXPECT_EQ(-ENOENT, try_open(NAME, 0));
	new = open_named(STMK_O_CREAT | STMK_O_EXCL);
	counter_bump(self->region, root, 3);
	EXPECT_EQ(3, counter_get(self->region, root));
	EXPECT_EQ(0, test_region_objects(new));

	/* The old one's end does not take the new one's name. */
	stmk_close(self->region);
	self->region = new;
	EXPECT_EQ(0, try_open(NAME, 0));
}

static int create_and_stop(unsigned int id __attribute__((unused)), void *flags)
{
	struct stmk_region *region = open_named(STMK_O_CREAT | STMK_O_EXCL | (uintptr_t)flags);

	counter_set(region, root_of(region), 7);
	return raise(SIGSTOP);
}

static struct workers *start_creator(uintptr_t flags)
{
	struct workers *creator = workers_start(1, create_and_stop, (void *)flags);

	test_must(workers_await_stop(creator, 0) ? 0 : -ECHILD, __func__);
	return creator;
}

TEST_F(named, outlives_its_creator)
{
	ASSERT_EQ(0, workers_kill(start_creator(0)));
	self->region = open_named(0);
	counter_bump(self->region, root_of(self->region), 1);
	EXPECT_EQ(8, counter_get(self->region, root_of(self->region)));
}

TEST_F(named, a_temporary_one_goes_with_its_last_user)
{
	struct workers *creator = start_creator(STMK_O_TEMPORARY);
	struct stmk_region *region = open_named(0);
	struct stmk_tx *tx = test_tx_open(region);

	ASSERT_EQ(0, workers_kill(creator));
	counter_bump(region, root_of(region), 1);
	EXPECT_EQ(8, counter_get(region, root_of(region)));
	EXPECT_EQ(0, try_open(NAME, 0));
	/* A handle that is left open does not keep it. */
	stmk_close(region);
	EXPECT_EQ(-ENOENT, try_open(NAME, 0));
	stmk_tx_close(tx);

	ASSERT_EQ(0, workers_kill(start_creator(STMK_O_TEMPORARY)));
	EXPECT_EQ(-ENOENT, try_open(NAME, 0));
}

struct race {
	stmk_ref roots[RACERS];
	unsigned int creators;
	bool exclusive;
};

static void die(void *unused __attribute__((unused)))
{
	raise(SIGKILL);
}

/* Whoever makes the root is killed as its commit returns. */
static int find_or_make_root(struct stmk_tx *tx, void *arg)
{
	const char *data;
	stmk_ref *root = arg;
	void *new;

	if (stmk_lookup(tx, "root", root))
		return 0;
	if (*root) {
		data = stmk_read(tx, *root, ROOT_BYTES);
		return !data || data[0] != 'r' || memcmp(data, data + 1, ROOT_BYTES - 1);
	}
	new = stmk_alloc(tx, ROOT_BYTES, root);
	if (new)
		memset(new, 'r', ROOT_BYTES);
	return stmk_bind(tx, "root", *root) ?: stmk_on_commit(tx, die, NULL);
}

static int race_for_root(unsigned int id, void *arg)
{
	static const unsigned int modes[] = { MODES_WRITING };
	struct race *race = arg;

	/* So too is whoever makes the region, before it can make the root. */
	if (race->exclusive && !try_open(NAME, STMK_O_CREAT | STMK_O_EXCL)) {
		pace_inc(race->creators);
		die(NULL);
	}
	return stmk_run(open_named(STMK_O_CREAT), modes[id % ARRAY_SIZE(modes)], find_or_make_root,
			&race->roots[id]);
}

TEST_F(named, the_winner_of_32_creators_is_killed)
{
	struct race *race = workers_shared(sizeof(*race));
	int results[RACERS];

	for (unsigned long round = 0; round < test_scale(40); round++) {
		int killed = 0;

		*race = (struct race){ .exclusive = round % 2 };
		workers_wait(workers_start(RACERS, race_for_root, race), results);
		self->region = open_named(0);
		for (int id = 0; id < RACERS; id++) {
			killed += results[id] == 128 + SIGKILL;
			if (results[id] == 128 + SIGKILL)
				continue;
			ASSERT_EQ(0, results[id]);
			ASSERT_EQ(root_of(self->region), race->roots[id]);
		}
		EXPECT_EQ(race->exclusive, race->creators);
		EXPECT_EQ(1 + race->exclusive, killed);
		EXPECT_EQ(1, test_region_objects(self->region));
		stmk_close(self->region);
		self->region = NULL;
		ASSERT_EQ(0, stmk_unlink(NAME));
	}
}

static int step_root(struct stmk_tx *tx, void *region)
{
	return counter_step(tx, root_of(region), 1);
}

TEST_F(named, opened_twice_and_closed_once)
{
	for (int which = 0; which < 2; which++) {
		struct stmk_region *both[] = {
			open_named(STMK_O_CREAT | STMK_O_TEMPORARY), open_named(STMK_O_PLAIN),
		}, *kept = both[which], *closed = both[!which];
		stmk_ref root = root_of(closed);
		struct stmk_tx *tx = test_tx_open(kept);
		const int64_t *held;

		ASSERT_EQ(0, stmk_begin(tx, STMK_SNAPSHOT));
		held = stmk_read(tx, root, sizeof(*held));
		/* It is one region, so a run on either nests in a body on the other. */
		EXPECT_EQ(0, stmk_run(kept, STMK_AUTO, step_root, closed));
		EXPECT_EQ(0, stmk_run(closed, STMK_AUTO, step_root, kept));
		stmk_close(closed);

		EXPECT_EQ(0, stmk_run(kept, STMK_AUTO, step_root, kept));
		EXPECT_EQ(2, test_region_settle(kept).handles);
		EXPECT_EQ(0, *held);
		EXPECT_EQ(0, counter_read(tx, root));
		EXPECT_EQ(3, counter_get(kept, root));
		stmk_tx_close(tx);
		stmk_close(kept);
	}
}

TEST_F(named, opened_to_read_it_refuses_every_write)
{
	const unsigned int modes[] = { MODES_ALL };
	stmk_ref root, ref;

	self->region = open_named(STMK_O_CREAT);
	root = root_of(self->region);
	for (unsigned int plain = 0; plain < 2; plain++) {
		struct stmk_region *reader = open_named(STMK_O_RDONLY | plain * STMK_O_PLAIN);

		EXPECT_EQ(root, root_of(reader));
		EXPECT_EQ(-EROFS, stmk_root(reader, "another", 8, &ref));
		EXPECT_EQ(-EROFS, stmk_gc(reader));
		for (size_t i = 0; i < ARRAY_SIZE(modes); i++)
			EXPECT_EQ(-EROFS, stmk_run(reader, modes[i], step_root, reader));
		EXPECT_EQ(1, test_region_stats(reader).commits);
		stmk_close(reader);
	}
}

static int in_another_namespace(unsigned int id __attribute__((unused)), void *inherited)
{
	struct stmk_region *region;

	if (unshare(CLONE_NEWIPC) || try_open(NAME, 0) != -ENOENT || stmk_unlink(NAME) != -ENOENT)
		return -EDOM;
	region = open_named(STMK_O_CREAT | STMK_O_EXCL);
	counter_bump(region, root_of(region), 10);
	counter_bump(inherited, root_of(inherited), 1);
	return stmk_unlink(NAME);
}

TEST_F(named, belongs_to_its_ipc_namespace)
{
	self->region = open_named(STMK_O_CREAT);
	EXPECT_EQ(0, workers_run(1, in_another_namespace, self->region));
	EXPECT_EQ(1, counter_get(self->region, root_of(self->region)));
	EXPECT_EQ(0, try_open(NAME, 0));
}

/* The group that owns the device stays among its groups. */
static void become(uid_t uid, gid_t gid)
{
	struct stat device;

	test_must(seteuid(0) || stat(STMK_DEVICE, &device) || setgroups(1, &device.st_gid) ||
		  setegid(gid) || seteuid(uid) ? -errno : 0, __func__);
}

TEST_F(named, permissions_are_those_of_a_file)
{
	const unsigned int modes[] = { 0, 0600, 0400, 0640, 0660, 0664, 0666, 0066, 0604, 0222 };
	const struct { uid_t uid; gid_t gid; int shift; } users[] = {
		{ OWNER, GROUP + 1, 6 }, { OWNER + 1, GROUP, 3 }, { OWNER + 1, GROUP + 1, 0 },
	};

	umask(0777);
	for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
		struct stmk_options options = { .size = sizeof(options), .mode = modes[i] };

		/* The creator gets what it asks for, whatever the mode. */
		become(OWNER, GROUP);
		ASSERT_EQ(0, stmk_open(NAME, STMK_O_CREAT, &options, &self->region));
		root_of(self->region);
		for (size_t j = 0; j < ARRAY_SIZE(users); j++) {
			unsigned int bits = (modes[i] ?: 0600) >> users[j].shift;

			become(users[j].uid, users[j].gid);
			EXPECT_EQ(bits & 4 ? 0 : -EACCES, try_open(NAME, STMK_O_RDONLY));
			EXPECT_EQ((bits & 6) == 6 ? 0 : -EACCES, try_open(NAME, STMK_O_CREAT));
			if (users[j].uid != OWNER)
				EXPECT_EQ(-EPERM, stmk_unlink(NAME));
		}
		become(0, 0);
		EXPECT_EQ(0, try_open(NAME, 0));
		become(i % 2 ? OWNER : 0, GROUP);
		ASSERT_EQ(0, stmk_unlink(NAME));
		stmk_close(self->region);
		self->region = NULL;
	}
}

/* Each case has a process of its own, so this hides the device from no other. */
TEST(with_no_module_or_no_right_to_it)
{
	ASSERT_EQ(0, unshare(CLONE_NEWNS));
	ASSERT_EQ(0, mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	ASSERT_EQ(0, mount("none", "/dev", "tmpfs", 0, NULL));
	for (int node = 0; node < 2; node++) {
		/* A node can outlast its driver. This major number is kept for local use. */
		if (node)
			ASSERT_EQ(0, mknod(STMK_DEVICE, S_IFCHR | 0600, makedev(60, 0)));
		EXPECT_EQ(-ENODEV, try_open(NAME, STMK_O_CREAT));
		EXPECT_EQ(-ENODEV, try_open(NULL, STMK_O_CREAT));
		EXPECT_EQ(-ENODEV, stmk_unlink(NAME));
		EXPECT_EQ(0, try_open(NULL, STMK_O_CREAT | STMK_O_LOCAL));
	}
	ASSERT_EQ(0, seteuid(OWNER));
	EXPECT_EQ(-EACCES, try_open(NULL, STMK_O_CREAT));
}

TEST_HARNESS_MAIN
