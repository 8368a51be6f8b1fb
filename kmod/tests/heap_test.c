// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The store's pages, the heap in them, and the object table. */
#include <linux/prandom.h>

#include "engine/transaction/supply.h"
#include "fixture.h"

static int alloc(struct kunit *test, u32 size, enum stmk_use use, u32 *cell)
{
	int err;

	do {
		err = stmk_heap_alloc(&fx_region(test)->heap, size, use, cell);
	} while (stmk_supply(fx_region(test), &err));
	return err;
}

static u32 take(struct kunit *test, u32 size)
{
	u32 cell;

	KUNIT_ASSERT_EQ(test, alloc(test, size, STMK_USE_GROW, &cell), 0);
	return cell;
}

/* Takes cells until @use may have no more, and returns how many. */
static u32 fill(struct kunit *test, u32 size, enum stmk_use use, u32 *cells)
{
	u32 count = 0;
	int err;

	while (!(err = alloc(test, size, use, &cells[count])))
		count++;
	KUNIT_EXPECT_EQ(test, err, -ENOSPC);
	return count;
}

static void give_back(struct kunit *test, u32 size, const u32 *cells, u32 count)
{
	while (count--)
		stmk_heap_free(&fx_region(test)->heap, cells[count], size);
}

/* Call with the lock held. KUnit's allocator may sleep, so this drops it for a moment. */
static u32 *room_for(struct kunit *test, u32 count)
{
	u32 *cells;

	fx_unlock(test);
	cells = kunit_kcalloc(test, count, sizeof(*cells), GFP_KERNEL);
	fx_lock(test);
	KUNIT_ASSERT_NOT_NULL(test, cells);
	return cells;
}

static void rounding_wastes_under_a_quarter(struct kunit *test)
{
	u32 size, round, last = 0, classes = 0;

	for (size = 1; size <= STMK_HEAP_SMALL_MAX; size++, last = round) {
		round = stmk_heap_round(size);
		classes += round != last;
		if (round < size || round % 16 || round - size >= max(16U, round / 4) ||
		    stmk_heap_round(round) != round)
			KUNIT_FAIL(test, "%u rounds to %u", size, round);
	}
	KUNIT_EXPECT_EQ(test, classes + 1, STMK_HEAP_CLASSES);
	KUNIT_EXPECT_EQ(test, stmk_heap_round(STMK_HEAP_SMALL_MAX + 1) % PAGE_SIZE, 0);
}

/* Marks both ends of each cell, and finds the marks whole when it frees it. */
FX_LOCKED_TEST(cells_never_overlap)
{
	struct stmk_engine *engine = fx_region(test);
	u32 *cells = room_for(test, 256), *sizes = room_for(test, 256), step, i, head, tail;
	const struct stmk_store *store = &engine->store;
	struct rnd_state random;
	u64 at;

	prandom_seed_state(&random, 1);
	for (step = 0; step < 4000 + 256; step++) {
		i = step < 4000 ? prandom_u32_state(&random) % 256 : step - 4000;
		if (cells[i]) {
			at = stmk_cell_offset(cells[i]);
			stmk_store_read(store, at, &head, sizeof(head));
			stmk_store_read(store, at + sizes[i] - sizeof(tail), &tail, sizeof(tail));
			KUNIT_ASSERT_TRUE(test, head == i && tail == i);
			stmk_heap_free(&engine->heap, cells[i], sizes[i]);
		}
		if (step >= 4000)
			continue;
		sizes[i] = 8 + prandom_u32_state(&random) % (16U << step % 13);
		cells[i] = take(test, sizes[i]);
		at = stmk_cell_offset(cells[i]);
		stmk_store_write(store, at, &i, sizeof(i));
		stmk_store_write(store, at + sizes[i] - sizeof(i), &i, sizeof(i));
	}
	KUNIT_EXPECT_EQ(test, engine->heap.bytes, 0);
	KUNIT_EXPECT_EQ(test, store->nr_used, 1);
}

FX_LOCKED_TEST(a_freed_cell_is_used_again)
{
	u32 cells[] = { take(test, 48), take(test, 48), take(test, 48) };

	give_back(test, 48, &cells[1], 1);
	KUNIT_EXPECT_EQ(test, take(test, 40), cells[1]);
	give_back(test, 48, cells, ARRAY_SIZE(cells));
}

FX_LOCKED_TEST(each_use_goes_further)
{
	struct stmk_engine *engine = fx_reopen(test, 256 * PAGE_SIZE, STMK_REGION_REAL_TIME);
	u32 *cells = room_for(test, 256), count = 0, more;
	enum stmk_use use;

	for (use = STMK_USE_GROW; use <= STMK_USE_LIVE; use++) {
		more = fill(test, PAGE_SIZE, use, cells + count);
		count += more;
		KUNIT_EXPECT_GT(test, more, 0);
		KUNIT_EXPECT_EQ(test, engine->store.nr_used,
				stmk_store_limit(&engine->store, use));
	}
	KUNIT_EXPECT_EQ(test, engine->store.nr_used, 256);
	give_back(test, PAGE_SIZE, cells, count);
}

FX_LOCKED_TEST(small_cells_make_way_for_a_large_one)
{
	u32 *cells = room_for(test, SZ_1M / 64), cell;

	fx_reopen(test, SZ_1M, STMK_REGION_REAL_TIME);
	give_back(test, 64, cells, fill(test, 64, STMK_USE_LIVE, cells));
	cell = take(test, SZ_512K + SZ_256K);
	give_back(test, SZ_512K + SZ_256K, &cell, 1);
}

FX_LOCKED_TEST(trimmed_pages_come_back_zeroed)
{
	struct stmk_store *store = &fx_region(test)->store;
	u32 cell = take(test, 8 * PAGE_SIZE);

	memset(stmk_cell(store, cell), 0xa5, PAGE_SIZE);
	give_back(test, 8 * PAGE_SIZE, &cell, 1);
	KUNIT_EXPECT_EQ(test, store->nr_idle, 8);
	KUNIT_EXPECT_FALSE(test, stmk_store_trim(store, 3));
	KUNIT_EXPECT_EQ(test, store->nr_idle, 3);
	KUNIT_EXPECT_FALSE(test, stmk_store_trim(store, 0));
	KUNIT_EXPECT_NULL(test, stmk_cell(store, cell));

	KUNIT_ASSERT_EQ(test, take(test, 8 * PAGE_SIZE), cell);
	KUNIT_EXPECT_NULL(test, memchr_inv(stmk_cell(store, cell), 0, PAGE_SIZE));
	give_back(test, 8 * PAGE_SIZE, &cell, 1);
}

FX_LOCKED_TEST(a_ref_never_repeats)
{
	struct stmk_engine *engine = fx_region(test);
	u64 first, second;

	KUNIT_ASSERT_EQ(test, stmk_table_reserve(&engine->table, 5, &first, 1), 1);
	KUNIT_EXPECT_TRUE(test, stmk_is_reserved(&engine->table, first, 5));
	KUNIT_EXPECT_FALSE(test, stmk_is_reserved(&engine->table, first, 6));
	KUNIT_EXPECT_EQ(test, stmk_latest(&engine->table, first), 0);
	stmk_table_release(&engine->table, lower_32_bits(first));
	/* Not even once its page of the table has gone. */
	stmk_store_trim(&engine->store, 0);

	KUNIT_ASSERT_EQ(test, stmk_table_reserve(&engine->table, 5, &second, 1), 1);
	KUNIT_EXPECT_EQ(test, lower_32_bits(first), lower_32_bits(second));
	KUNIT_EXPECT_NE(test, first, second);
	KUNIT_EXPECT_FALSE(test, stmk_is_reserved(&engine->table, first, 5));
	stmk_table_release(&engine->table, lower_32_bits(second));
}

FX_LOCKED_TEST(a_page_out_of_generations_is_retired)
{
	struct stmk_engine *engine = fx_region(test);
	struct stmk_table *table = &engine->table;
	u64 ref, last, nr;

	KUNIT_ASSERT_EQ(test, stmk_table_reserve(table, 0, &ref, 1), 1);
	nr = lower_32_bits(ref) / STMK_ENTRIES_PER_PAGE;
	stmk_page(table->area, nr)->generation = upper_32_bits(STMK_NAME_REF(0)) - 2;
	KUNIT_ASSERT_EQ(test, stmk_table_reserve(table, 0, &last, 1), 1);
	KUNIT_EXPECT_LT(test, last, STMK_NAME_REF(0));
	stmk_table_release(table, lower_32_bits(ref));
	stmk_table_release(table, lower_32_bits(last));

	KUNIT_ASSERT_EQ(test, stmk_table_reserve(table, 0, &ref, 1), 1);
	KUNIT_EXPECT_EQ(test, lower_32_bits(ref) / STMK_ENTRIES_PER_PAGE, nr + 1);
	stmk_table_release(table, lower_32_bits(ref));
}

FX_LOCKED_TEST(the_last_cell_of_the_largest_region_works)
{
	struct stmk_engine *engine = fx_reopen(test, STMK_REGION_MAX, STMK_REGION_REAL_TIME);
	unsigned long below = engine->store.max_pages - 2;
	u32 *cells = room_for(test, PAGE_SIZE / 16 + 1), count;

	stmk_runs_mark(&engine->heap.runs, 1, below, true);
	count = fill(test, 16, STMK_USE_GROW, cells);
	KUNIT_EXPECT_EQ(test, count, PAGE_SIZE / 16);
	KUNIT_EXPECT_EQ(test, cells[count - 1], U32_MAX);
	give_back(test, 16, cells, count);
	stmk_runs_mark(&engine->heap.runs, 1, below, false);
}

/* The tree must give what a search of the bitmap would. */
FX_LOCKED_TEST(the_first_fit_is_found)
{
	struct stmk_runs *runs = &fx_region(test)->heap.runs;
	u32 *firsts = room_for(test, 64), *counts = room_for(test, 64), step, i;
	struct rnd_state random;
	unsigned long plain;
	long first;

	prandom_seed_state(&random, 2);
	for (step = 0; step < 3000 + 64; step++) {
		i = step < 3000 ? prandom_u32_state(&random) % 64 : step - 3000;
		if (counts[i])
			stmk_runs_mark(runs, firsts[i], counts[i], false);
		counts[i] = step < 3000 ? 1 + prandom_u32_state(&random) % (2U << step % 10) : 0;
		if (!counts[i])
			continue;
		first = stmk_runs_find(runs, counts[i]);
		plain = bitmap_find_next_zero_area(runs->taken, runs->nr_pages, 0, counts[i], 0);
		if (plain + counts[i] > runs->nr_pages)
			plain = -ENOSPC;
		KUNIT_ASSERT_EQ(test, first, (long)plain);
		firsts[i] = first;
		if (first < 0)
			counts[i] = 0;
		else
			stmk_runs_mark(runs, first, counts[i], true);
	}
}

static u32 page_at(struct kunit *test, struct stmk_heap_cursor *cursor, u32 *cell)
{
	KUNIT_ASSERT_EQ(test, stmk_heap_alloc_at(&fx_region(test)->heap, cursor, 32,
						 STMK_USE_GROW, cell), 0);
	return *cell / STMK_CELLS_PER_PAGE;
}

FX_LOCKED_TEST(cursors_keep_apart_and_outlive_their_spans)
{
	u32 count = 2 * PAGE_SIZE / 32, *cells = room_for(test, count), page, i;
	struct stmk_heap_cursor one = {}, other = {};

	for (i = 0; i < count; i++)
		cells[i] = take(test, 32);
	give_back(test, 32, cells, 4);
	give_back(test, 32, cells + count - 4, 4);
	page = page_at(test, &one, &cells[0]);
	for (i = 1; i <= 4; i++) {
		KUNIT_EXPECT_NE(test, page_at(test, &other, &cells[count - i]), page);
		if (i < 4)
			KUNIT_EXPECT_EQ(test, page_at(test, &one, &cells[i]), page);
	}
	give_back(test, 32, cells, count);
	page_at(test, &one, cells);
	give_back(test, 32, cells, 1);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(rounding_wastes_under_a_quarter),
	KUNIT_CASE(cells_never_overlap),
	KUNIT_CASE(a_freed_cell_is_used_again),
	KUNIT_CASE(cursors_keep_apart_and_outlive_their_spans),
	KUNIT_CASE(each_use_goes_further),
	KUNIT_CASE(small_cells_make_way_for_a_large_one),
	KUNIT_CASE(the_first_fit_is_found),
	KUNIT_CASE(trimmed_pages_come_back_zeroed),
	KUNIT_CASE(a_ref_never_repeats),
	KUNIT_CASE(a_page_out_of_generations_is_retired),
	KUNIT_CASE(the_last_cell_of_the_largest_region_works),
	{}
};

static struct kunit_suite heap_suite = {
	.name = "stmk_heap",
	.init = fx_init,
	.exit = fx_exit,
	.test_cases = cases,
};

kunit_test_suite(heap_suite);
