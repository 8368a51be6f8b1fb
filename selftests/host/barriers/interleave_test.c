// SPDX-License-Identifier: GPL-2.0
/*
 * The real reader, interrupted at every pair of its accesses to the shared pages by
 * commits, collections and reorderings. selftests/spin covers the weaker memory orders.
 */
#include <errno.h>
#include <sys/mman.h>

#include "libstmk/core/tx.h"
#include "kselftest_harness.h"
#include "probe.h"
#include "test_region.h"

#define SPARES	6
#define GARBAGE	(-1)

typedef void event_fn(void);

static struct {
	struct stmk_region *region;
	struct stmk_tx *reader;
	struct stmk_tx *writer;
	struct stmk_tx *late;
	stmk_ref x, y;
	stmk_ref spares[SPARES];
	int64_t generation;
	bool reordered;
	bool at_once;
	int err;
} world;

/* Each event comes before the reader's access with its number. */
static struct {
	void (*events[2])(void);
	int at[2];
	int next;
	int accesses;
} plan;

static void check(int err)
{
	world.err = world.err ?: err;
}

static void put(struct stmk_tx *tx, stmk_ref ref, int64_t value)
{
	check(stmk_write(tx, ref, &value, sizeof(value)));
}

static void write_both(void)
{
	check(stmk_begin(world.writer, STMK_RESTART));
	put(world.writer, world.x, ++world.generation);
	put(world.writer, world.y, world.generation);
	check(stmk_commit(world.writer));
}

/* Whatever the collection frees is overwritten at once. */
static void collect(void)
{
	check(stmk_gc(world.region));
	check(stmk_begin(world.writer, STMK_RESTART));
	for (int i = 0; i < SPARES; i++)
		put(world.writer, world.spares[i], GARBAGE);
	check(stmk_commit(world.writer));
}

static void write_and_collect(void)
{
	write_both();
	collect();
}

static struct stmk_version *latest_x(void)
{
	const struct stmk_view *view = &world.writer->view;

	return (void *)stmk_view_version(view, view->table[(uint32_t)world.x]);
}

/* Freed memory can become the middle of another object, and so look like any version. */
static void write_and_forge(void)
{
	struct stmk_version *old = latest_x();
	long page = getpagesize();

	write_both();
	check(stmk_gc(world.region));
	if (stmk_view_version(&world.writer->view, latest_x()->older) == old)
		return;
	if (mprotect((void *)((uintptr_t)old & -page), page, PROT_READ | PROT_WRITE))
		abort();
	*old = (struct stmk_version){ .stamp = 1, .size = sizeof(int64_t) };
	*(int64_t *)(old + 1) = GARBAGE;
}

static void write_twice(void)
{
	write_both();
	write_both();
}

static void overtake_late_writer(void)
{
	check(stmk_begin(world.writer, STMK_RESTART));
	put(world.writer, world.x, world.generation + 1);
	check(stmk_commit(world.writer));
}

/* It goes before the writer of x, so nobody may see that x without this y. */
static void commit_late_writer(void)
{
	int err;

	put(world.late, world.y, world.generation + 1);
	err = stmk_commit(world.late);
	world.reordered = !err;
	check(err == -EAGAIN ? 0 : err);
}

static void interrupt(void)
{
	probe_on_access = NULL;
	while (plan.next < 2 && plan.at[plan.next] <= plan.accesses)
		plan.events[plan.next++]();
	plan.accesses++;
	probe_on_access = interrupt;
}

/* Returns what went wrong, or NULL. */
static const char *read_both(enum stmk_mode mode, bool y_first)
{
	bool in_the_past = plan.events[1] == commit_late_writer;
	const stmk_ref refs[] = { world.x, world.y, world.x };
	const void *objects[3];
	const int64_t *held[2];
	int64_t seen[2] = {};
	const char *wrong = NULL;
	int err;

	world.reordered = false;
	write_both();
	if (in_the_past) {
		check(stmk_begin(world.late, STMK_REORDER));
		stmk_read(world.late, world.x, 0);
	}

	probe_on_access = interrupt;
	check(stmk_begin(world.reader, mode));
	if (world.at_once)
		stmk_read_many(world.reader, refs + y_first, 2, sizeof(int64_t), objects + y_first);
	for (int i = y_first, left = 2; left--; i = !i) {
		held[i] = world.at_once ? objects[y_first && !i ? 2 : i] :
					  stmk_read(world.reader, refs[i], sizeof(int64_t));
		seen[i] = held[i] ? *held[i] : 0;
	}
	probe_on_access = NULL;
	while (plan.next < 2)
		plan.events[plan.next++]();

	err = stmk_error(world.reader);
	if (err && (err != -EAGAIN || mode != STMK_RESTART))
		wrong = stmk_strerror(err);
	for (int i = 0; i < 2; i++)
		if (held[i] && (seen[i] <= 0 || *held[i] != seen[i]))
			wrong = "it was given memory that is not kept for it";
	if (!err && (in_the_past ? world.reordered && seen[0] > seen[1] : seen[0] != seen[1]))
		wrong = "it saw a state that never was";
	stmk_abort(world.reader);
	world.generation++;
	return world.err ? stmk_strerror(world.err) : wrong;
}

static void try_all(struct __test_metadata *_metadata, enum stmk_mode mode, bool y_first,
		    event_fn *first, event_fn *second)
{
	const char *wrong;
	int runs = 0;

	for (int i = 0, last = false; !last; i++) {
		for (int j = i; j == i || j <= plan.accesses; j++, runs++) {
			plan = (typeof(plan)){ .events = { first, second }, .at = { i, j } };
			wrong = read_both(mode, y_first);
			ASSERT_EQ(NULL, wrong)
				TH_LOG("interrupted at accesses %d and %d: %s", i, j, wrong);
			last = i >= plan.accesses;
		}
	}
	ASSERT_GT(runs, 50);
}

FIXTURE(interleave) {
};

FIXTURE_VARIANT(interleave) {
	enum stmk_mode mode;
	bool at_once;
};

FIXTURE_VARIANT_ADD(interleave, restart) { STMK_RESTART, false };
FIXTURE_VARIANT_ADD(interleave, read_only) { STMK_READ_ONLY, false };
FIXTURE_VARIANT_ADD(interleave, snapshot) { STMK_SNAPSHOT, false };
FIXTURE_VARIANT_ADD(interleave, read_only_at_once) { STMK_READ_ONLY, true };
FIXTURE_VARIANT_ADD(interleave, snapshot_at_once) { STMK_SNAPSHOT, true };

FIXTURE_SETUP(interleave)
{
	world.region = test_region_open(NULL);
	world.at_once = variant->at_once;
	ASSERT_EQ(0, stmk_tx_open(world.region, &world.reader));
	ASSERT_EQ(0, stmk_tx_open(world.region, &world.writer));
	ASSERT_EQ(0, stmk_tx_open(world.region, &world.late));
	ASSERT_EQ(0, stmk_begin(world.writer, STMK_RESTART));
	stmk_alloc(world.writer, sizeof(int64_t), &world.x);
	stmk_alloc(world.writer, sizeof(int64_t), &world.y);
	for (int i = 0; i < SPARES; i++)
		stmk_alloc(world.writer, sizeof(int64_t), &world.spares[i]);
	ASSERT_EQ(0, stmk_commit(world.writer));
}

FIXTURE_TEARDOWN(interleave)
{
	stmk_tx_close(world.reader);
	stmk_tx_close(world.writer);
	stmk_tx_close(world.late);
	stmk_close(world.region);
}

TEST_F(interleave, commits_and_collections)
{
	try_all(_metadata, variant->mode, false, write_both, collect);
	try_all(_metadata, variant->mode, false, write_twice, collect);
	try_all(_metadata, variant->mode, false, write_and_collect, write_and_collect);
	try_all(_metadata, variant->mode, false, collect, write_and_collect);
	try_all(_metadata, variant->mode, false, write_both, write_and_forge);
}

TEST_F(interleave, commit_in_the_past)
{
	try_all(_metadata, variant->mode, false, overtake_late_writer, commit_late_writer);
	try_all(_metadata, variant->mode, true, overtake_late_writer, commit_late_writer);
}

TEST_HARNESS_MAIN
