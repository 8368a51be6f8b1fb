// SPDX-License-Identifier: GPL-2.0
/* What goes into a dump and what comes out, by the code behind stmkctl dump and restore. */
#include <errno.h>
#include <stmk.h>
#include <kselftest_harness.h>

#include "admin/image.h"
#include "libstmk/backends/region.h"
#include "test_region.h"
#include "workers.h"

#define ACCOUNTS	600
#define OPENING		1000
#define CHURN		3000
/* Every release must restore this file. Never write it again: add another. */
#define FIRST_DUMP	"data/region-1.dump"

struct image {
	char *bytes;
	size_t size;
	char fault[200];
	bool may_grow;
};

static int take_image(struct stmk_region *region, struct image *image)
{
	struct dump_file dump = { .file = open_memstream(&image->bytes, &image->size) };
	int err = image_write(&dump, region, &(struct progress){});

	fclose(dump.file);
	dump_file_free(&dump);
	return err;
}

/* Into a region of @max_bytes, or 0 for the dump's. With @region NULL it is only checked. */
static int load_image(struct image *image, uint64_t max_bytes, struct stmk_region **region)
{
	struct dump_file dump = { .file = fmemopen(image->bytes, image->size, "r") };
	struct spec spec;
	int err = image_read_spec(&dump, &spec);

	dump.may_grow = image->may_grow;
	if (!err && region) {
		*region = test_region_open(&(struct stmk_options){
			.max_bytes = max_bytes ?: spec.max_bytes,
			.order = spec.order,
		});
		err = image_read(&dump, *region, &(struct progress){});
		if (err)
			stmk_close(*region);
	} else if (!err) {
		err = image_read(&dump, NULL, &(struct progress){});
	}
	snprintf(image->fault, sizeof(image->fault), "%s", dump.fault ?: "");
	fclose(dump.file);
	dump_file_free(&dump);
	return err;
}

static int copy_region(struct stmk_region *region, uint64_t max_bytes, struct stmk_region **copy)
{
	struct image image = {};
	int err = take_image(region, &image) ?: load_image(&image, max_bytes, copy);

	free(image.bytes);
	return err;
}

static struct image read_image(const char *path)
{
	struct image image = { .bytes = malloc(1 << 16) };
	FILE *file = fopen(path, "re");

	if (file) {
		image.size = fread(image.bytes, 1, 1 << 16, file);
		fclose(file);
	}
	return image;
}

static unsigned char byte_of(size_t size, size_t at)
{
	return size * 7 + at * 13 + (at >> 8);
}

static stmk_ref make_object(struct stmk_tx *tx, size_t size)
{
	stmk_ref ref = STMK_NULL;
	unsigned char *data = stmk_alloc(tx, size, &ref);

	for (size_t at = 0; data && at < size; at++)
		data[at] = byte_of(size, at);
	return ref;
}

static bool has_object(struct stmk_tx *tx, stmk_ref ref, size_t size)
{
	size_t found, at = 0;
	const unsigned char *data = stmk_read_whole(tx, ref, &found);

	while (data && at < found && data[at] == byte_of(size, at))
		at++;
	return at == size && found == size;
}

static struct stmk_tx *begin(struct stmk_region *region, unsigned int mode)
{
	struct stmk_tx *tx;

	if (stmk_tx_open(region, &tx) || stmk_begin(tx, mode))
		abort();
	return tx;
}

static int finish(struct stmk_tx *tx)
{
	int err = stmk_commit(tx);

	stmk_tx_close(tx);
	return err;
}

TEST(keeps_refs_names_and_bytes)
{
	static const size_t sizes[] = { 1, 15, 4096, 70000, STMK_OBJECT_MAX, 3 };
	struct stmk_options options = { .max_bytes = 64 << 20, .order = STMK_ORDER_HANDLE };
	struct stmk_region *region = test_region_open(&options), *copy;
	struct stmk_tx *tx = begin(region, STMK_RESTART);
	stmk_ref refs[ARRAY_SIZE(sizes)], ref;

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		refs[i] = make_object(tx, sizes[i]);
	stmk_bind(tx, "\xff\n", refs[2]);
	ASSERT_EQ(0, finish(tx));
	ASSERT_EQ(0, copy_region(region, 0, &copy));

	EXPECT_EQ(options.max_bytes, copy->info.max_bytes);
	EXPECT_EQ(options.order, copy->info.order);
	EXPECT_EQ(ARRAY_SIZE(sizes), test_region_objects(copy));
	tx = begin(copy, STMK_RESTART);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		EXPECT_TRUE(has_object(tx, refs[i], sizes[i]));
	EXPECT_EQ(0, stmk_lookup(tx, "\xff\n", &ref));
	EXPECT_EQ(refs[2], ref);
	stmk_free(tx, refs[0]);
	EXPECT_EQ(0, finish(tx));
	stmk_close(copy);
	stmk_close(region);
}

TEST(same_without_the_mapping)
{
	unsigned int flags = STMK_O_PLAIN | (test_is_local() ? STMK_O_LOCAL : 0);
	struct stmk_region *regions[2] = { test_region_open(NULL) };
	struct image images[2];

	ASSERT_EQ(0, stmk_open(NULL, flags, NULL, &regions[1]));
	for (int i = 0; i < 2; i++) {
		struct stmk_tx *tx = begin(regions[i], STMK_RESTART);

		stmk_bind(tx, "large", make_object(tx, 50000));
		stmk_bind(tx, "small", make_object(tx, 5));
		ASSERT_EQ(0, finish(tx));
		ASSERT_EQ(0, take_image(regions[i], &images[i]));
		stmk_close(regions[i]);
	}
	ASSERT_EQ(images[0].size, images[1].size);
	EXPECT_LT(50000, images[0].size);
	EXPECT_EQ(0, memcmp(images[0].bytes, images[1].bytes, images[0].size));
	free(images[0].bytes);
	free(images[1].bytes);
}

/* Makes and frees objects, and gives how many had a ref that is in @seen, which gets them all. */
static int churn(struct stmk_region *region, struct map *seen)
{
	struct stmk_tx *tx = begin(region, STMK_RESTART);
	stmk_ref refs[CHURN];
	int repeats = 0;

	for (int i = 0; i < CHURN; i++) {
		refs[i] = make_object(tx, 1);
		repeats += map_get(seen, refs[i], 0) != NIL;
		map_add(seen, refs[i], 0, 0);
	}
	if (stmk_commit(tx) || stmk_begin(tx, STMK_RESTART))
		return -1;
	for (int i = 0; i < CHURN; i++)
		stmk_free(tx, refs[i]);
	return finish(tx) || stmk_gc(region) ? -1 : repeats;
}

/* The dumps hold no object, and every other copy is copied again untouched. */
TEST(freed_refs_never_come_back)
{
	struct stmk_region *region = test_region_open(NULL), *copy;
	struct map seen = {};

	for (int round = 0; round < 5; round++) {
		if (round % 2 == 0)
			EXPECT_EQ(0, churn(region, &seen));
		ASSERT_EQ(0, copy_region(region, 0, &copy));
		stmk_close(region);
		region = copy;
	}
	stmk_close(region);
	map_free(&seen);
}

struct account {
	int64_t balance;
	char padding[4000];	/* so that a dump takes several frames */
};

struct bank {
	struct stmk_region *region;
	stmk_ref index;		/* of ACCOUNTS refs */
	uint64_t seed;
	bool stop;
};

struct teller {
	const struct bank *bank;
	uint64_t random;
};

/* Moves money, and moves one of the accounts to a new object. */
static int transfer(struct stmk_tx *tx, void *arg)
{
	struct teller *teller = arg;
	stmk_ref *index = stmk_modify(tx, teller->bank->index, ACCOUNTS * sizeof(*index)), old;
	int from = test_below(&teller->random, ACCOUNTS);
	const struct account *before;
	struct account *after;

	if (!index)
		return 0;
	old = index[from];
	before = stmk_read(tx, old, sizeof(*before));
	after = stmk_alloc(tx, sizeof(*after), &index[from]);
	if (!before || !after)
		return 0;
	after->balance = before->balance - 7;
	stmk_free(tx, old);
	return stmk_add(tx, index[test_below(&teller->random, ACCOUNTS)], 0, 7);
}

static int work(unsigned int id, void *arg)
{
	struct bank *bank = arg;
	struct teller teller = { bank, bank->seed + id };
	int err = 0;

	while (!err && !__atomic_load_n(&bank->stop, __ATOMIC_RELAXED))
		err = stmk_run(bank->region, STMK_AUTO, transfer, &teller);
	return err;
}

static int64_t total_of(struct stmk_region *region, stmk_ref index_ref)
{
	struct stmk_tx *tx = begin(region, STMK_SNAPSHOT);
	const stmk_ref *index = stmk_read(tx, index_ref, ACCOUNTS * sizeof(*index));
	int64_t total = 0;

	for (int i = 0; index && i < ACCOUNTS; i++) {
		const struct account *account = stmk_read(tx, index[i], sizeof(*account));

		total += account ? account->balance : 0;
	}
	return finish(tx) ? -1 : total;
}

static uint64_t commits_of(struct stmk_region *region)
{
	struct stmk_stats stats = {};

	stmk_stat(region, &stats, sizeof(stats));
	return stats.commits;
}

/* In the middle of each frame, the file waits for the writers and then collects. */
struct slow_file {
	struct stmk_region *region;
	FILE *memory;
};

static ssize_t write_slowly(void *cookie, const char *data, size_t size)
{
	struct slow_file *file = cookie;
	uint64_t wanted = commits_of(file->region) + 50;

	for (int i = 0; i < 60000 && commits_of(file->region) < wanted; i++)
		usleep(1000);
	if (commits_of(file->region) < wanted || stmk_gc(file->region))
		return 0;
	return fwrite(data, 1, size, file->memory);
}

TEST(consistent_while_writers_run)
{
	struct bank *bank = workers_shared(sizeof(*bank));
	struct workers *tellers;
	struct stmk_tx *tx;
	stmk_ref *index;

	*bank = (struct bank){ .region = test_region_open(NULL), .seed = test_seed() };
	tx = begin(bank->region, STMK_RESTART);
	index = stmk_alloc(tx, ACCOUNTS * sizeof(*index), &bank->index);
	for (int i = 0; i < ACCOUNTS; i++)
		*(int64_t *)stmk_alloc(tx, sizeof(struct account), &index[i]) = OPENING;
	ASSERT_EQ(0, finish(tx));

	tellers = workers_start(2, work, bank);
	for (int round = 0; round < 2; round++) {
		struct image image = {};
		struct slow_file slow = { bank->region, open_memstream(&image.bytes, &image.size) };
		cookie_io_functions_t io = { .write = write_slowly };
		struct dump_file dump = { .file = fopencookie(&slow, "w", io) };
		struct stmk_region *copy;

		EXPECT_EQ(0, image_write(&dump, bank->region, &(struct progress){}));
		EXPECT_EQ(0, fclose(dump.file) || fclose(slow.memory));
		dump_file_free(&dump);
		ASSERT_EQ(0, load_image(&image, 0, &copy));
		EXPECT_EQ(ACCOUNTS * OPENING, total_of(copy, bank->index));
		EXPECT_EQ(ACCOUNTS + 1, test_region_objects(copy));
		stmk_close(copy);
		free(image.bytes);
	}
	__atomic_store_n(&bank->stop, true, __ATOMIC_RELAXED);
	EXPECT_EQ(0, workers_wait(tellers, NULL));
	stmk_close(bank->region);
}

/* A change in place may take a page of the reserve, and leaves a cell for one more object. */
static void fill(struct stmk_region *region, uint64_t *random, size_t largest)
{
	size_t size = 1 + test_below(random, largest);
	struct stmk_tx *tx = begin(region, STMK_RESTART);
	stmk_ref first = make_object(tx, size);

	stmk_commit(tx);
	for (int batch = 512; batch; batch /= stmk_commit(tx) ? 2 : 1) {
		stmk_begin(tx, STMK_RESTART);
		for (int i = 0; i < batch; i++)
			make_object(tx, 1 + test_below(random, largest));
	}
	for (int i = 0; i < 20; i++) {
		stmk_begin(tx, STMK_RESTART);
		stmk_modify(tx, first, size);
		stmk_commit(tx);
		stmk_begin(tx, STMK_RESTART);
		make_object(tx, size);
		stmk_commit(tx);
	}
	stmk_tx_close(tx);
}

/*
 * In a full region an object may take a free cell of a larger class, but a restore puts each in
 * its own. So it can need one more span for each class up to @largest, and no more. A span is
 * at most the fewest pages that its cells fill exactly.
 */
static uint64_t one_span_of_each_class(size_t largest)
{
	uint64_t bytes = 0, span, step = 16;

	for (uint64_t cell = 32; cell <= 16384 && cell - step < largest + 24; cell += step) {
		for (span = getpagesize(); span % cell;)
			span += getpagesize();
		bytes += span;
		if (cell >= 128 && !(cell & (cell - 1)))
			step = cell / 4;
	}
	return bytes;
}

TEST(a_full_region_fits_again)
{
	uint64_t random = test_seed(), max_bytes = 1 << 20;

	for (size_t largest = 8; largest <= 32768; largest *= 8) {
		struct stmk_options options = { .max_bytes = max_bytes };
		struct stmk_region *region = test_region_open(&options), *copy;
		/* Objects that are all of one class can borrow no cell. */
		uint64_t more = largest == 8 ? 0 : one_span_of_each_class(largest);

		fill(region, &random, largest);
		EXPECT_EQ(-ENOSPC, copy_region(region, max_bytes / 4, &copy));
		ASSERT_EQ(0, copy_region(region, max_bytes + more, &copy));
		EXPECT_GE(test_region_settle(region).bytes_data,
			  test_region_settle(copy).bytes_data);
		EXPECT_EQ(test_region_objects(region), test_region_objects(copy));
		stmk_close(copy);
		stmk_close(region);
	}
}

TEST(a_restore_grows_as_it_must)
{
	uint64_t random = test_seed(), max_bytes = 6 << 20;

	for (size_t largest = 8; largest <= 32768; largest *= 64) {
		struct stmk_options options = { .max_bytes = max_bytes };
		struct stmk_region *region = test_region_open(&options), *copy;
		struct image image = { .may_grow = true };

		fill(region, &random, largest);
		ASSERT_EQ(0, take_image(region, &image));
		ASSERT_EQ(0, load_image(&image, STMK_REGION_MIN, &copy));
		EXPECT_EQ(test_region_objects(region), test_region_objects(copy));
		EXPECT_GE(2 * (max_bytes + IMAGE_SLACK_BYTES), test_region_stats(copy).max_bytes);
		free(image.bytes);
		stmk_close(copy);
		stmk_close(region);
	}
}

/* Either an object or only a generation is left at an index that a new small region lacks. */
TEST(a_region_that_was_once_larger)
{
	enum { COUNT = 40000, SMALL = 256 << 10 };
	static stmk_ref refs[COUNT];

	for (int kept = 0; kept < 2; kept++) {
		struct stmk_options options = { .max_bytes = SMALL };
		struct stmk_region *region = test_region_open(&options), *copy;
		struct stmk_tx *tx = begin(region, STMK_RESTART);

		ASSERT_EQ(0, stmk_resize(region, 16 << 20));
		for (int i = 0; i < COUNT; i++)
			refs[i] = make_object(tx, 8);
		ASSERT_EQ(0, stmk_commit(tx) ?: stmk_begin(tx, STMK_RESTART));
		for (int i = 0; i < COUNT - kept; i++)
			stmk_free(tx, refs[i]);
		ASSERT_EQ(0, finish(tx));
		ASSERT_EQ(0, stmk_resize(region, 2 * SMALL));

		ASSERT_EQ(0, copy_region(region, 0, &copy));
		EXPECT_EQ(2 * SMALL, test_region_stats(copy).max_bytes);
		EXPECT_EQ(kept, test_region_objects(copy));
		tx = begin(copy, STMK_RESTART);
		EXPECT_EQ(kept ? 8 : -ESTALE, stmk_size(tx, refs[COUNT - 1]));
		stmk_tx_close(tx);
		stmk_close(copy);
		stmk_close(region);
	}
}

TEST(the_first_format)
{
	struct image image = read_image(FIRST_DUMP), again;
	struct stmk_region *region;
	struct stmk_tx *tx;
	stmk_ref ref;

	ASSERT_EQ(0, load_image(&image, 0, &region));
	EXPECT_EQ(4 << 20, region->info.max_bytes);
	EXPECT_EQ(STMK_ORDER_NONE, region->info.order);
	EXPECT_EQ(3, test_region_objects(region));

	/* All but the settings and the checksums, where pages are as they were. */
	ASSERT_EQ(0, take_image(region, &again));
	ASSERT_EQ(image.size, again.size);
	EXPECT_EQ(0, memcmp(image.bytes, again.bytes, 32));
	EXPECT_EQ(0, memcmp(image.bytes + 48, again.bytes + 48, 8 + (uint8_t)image.bytes[52]));

	tx = begin(region, STMK_RESTART);
	EXPECT_EQ(0, stmk_lookup(tx, "greeting", &ref));
	EXPECT_EQ(0x100000400, ref);
	EXPECT_STREQ("hello", stmk_read(tx, ref, 6) ?: "");
	EXPECT_EQ(0, stmk_lookup(tx, "caf\xc3\xa9\n\xff", &ref));
	EXPECT_EQ(0x7fff000000801, ref);
	EXPECT_TRUE(has_object(tx, ref, 40));
	EXPECT_TRUE(has_object(tx, 0x300000402, 1));
	EXPECT_EQ(0, stmk_lookup(tx, "freed", &ref));
	EXPECT_EQ(0x500000401, ref);
	EXPECT_LT(9, make_object(tx, 1) >> 32);
	EXPECT_EQ(-ESTALE, stmk_size(tx, ref));
	stmk_tx_close(tx);
	stmk_close(region);
	free(image.bytes);
	free(again.bytes);
}

TEST(every_cut_and_every_flipped_bit)
{
	struct image image = read_image(FIRST_DUMP);
	size_t size = image.size;

	ASSERT_EQ(0, load_image(&image, 0, NULL));
	for (image.size = 1; image.size < size; image.size++) {
		EXPECT_EQ(FILE_FAULT, load_image(&image, 0, NULL));
		EXPECT_NE(NULL, strstr(image.fault, "cut short"));
	}
	for (size_t bit = 0; bit < 8 * size; bit++) {
		image.bytes[bit / 8] ^= 1 << bit % 8;
		EXPECT_EQ(FILE_FAULT, load_image(&image, 0, NULL));
		image.bytes[bit / 8] ^= 1 << bit % 8;
	}
	image.bytes[image.size++] = 0;
	EXPECT_EQ(FILE_FAULT, load_image(&image, 0, NULL));
	EXPECT_NE(NULL, strstr(image.fault, "the file goes on"));
	free(image.bytes);
}

/* A dump of two one-byte objects, as 32-bit words. 0 in @type leaves a frame out. */
static const struct forgery {
	uint32_t type;
	uint32_t len;
	uint32_t words[7];
} honest[] = {
	{ FRAME_REGION, 24, { 1 << 20, 0, 0, 0600, 0, 0 } },
	{ FRAME_OBJECTS, 13, { 1024, 1, 1, 'a' } },
	{ FRAME_OBJECTS, 13, { 1025, 1, 1, 'b' } },
	{ FRAME_GENERATIONS, 12, { 0, 0, 1 } },
	{ FRAME_END, 16, { 2, 0, 2, 0 } },
};

TEST(right_checksums_over_wrong_contents)
{
	static const struct {
		size_t frame;
		struct forgery forgery;
		const char *fault;
	} cases[] = {
		{ ARRAY_SIZE(honest), {}, "" },
		{ 0, {}, "does not start with" },
		{ 0, { FRAME_REGION, 20, { 1 << 20 } }, "does not start with" },
		{ 0, { FRAME_REGION, 24, { 1 } }, "these settings" },
		{ 0, { FRAME_REGION, 24, { 1 << 20, 0, 3 } }, "these settings" },
		{ 0, { FRAME_REGION, 24, { 1 << 20, 0, 0, 04600 } }, "these settings" },
		{ 2, {}, "objects are missing" },
		{ 2, { FRAME_OBJECTS, 11, { 1025, 1, 1 } }, "ends within an object" },
		{ 2, { FRAME_OBJECTS, 12, { 1025, 1, 0 } }, "bad size" },
		{ 2, { FRAME_OBJECTS, 13, { 1025, 1, 2 } }, "bad size" },
		{ 2, { FRAME_OBJECTS, 13, { 1025, 0, 1 } }, "bad ref" },
		{ 2, { FRAME_OBJECTS, 13, { 1025, 0x7fffffff, 1 } }, "bad ref" },
		{ 1, { FRAME_OBJECTS, 13, { 5, 1, 1 } }, "bad ref" },
		{ 2, { FRAME_OBJECTS, 13, { 1024, 2, 1 } }, "out of order" },
		{ 2, { 9, 0, {} }, "out of place" },
		{ 3, { FRAME_GENERATIONS, 11, {} }, "ends within a generation" },
		{ 3, { FRAME_GENERATIONS, 12, { 0, 0, 0x7fffffff } }, "too high" },
		{ 3, { FRAME_GENERATIONS, 8, {} }, "generations are missing" },
		{ 4, { FRAME_END, 8, { 2 } }, "out of place" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct image image = {};
		struct dump_file dump = { .file = open_memstream(&image.bytes, &image.size) };
		struct stmk_region *region;

		frame_write_start(&dump);
		for (size_t n = 0; n < ARRAY_SIZE(honest); n++) {
			const struct forgery *frame = &honest[n];

			if (n == cases[i].frame)
				frame = &cases[i].forgery;
			frame_put(&dump, frame->words, frame->len);
			if (frame->type)
				frame_write(&dump, frame->type);
		}
		fclose(dump.file);
		dump_file_free(&dump);
		ASSERT_EQ(i ? FILE_FAULT : 0, load_image(&image, 0, &region));
		EXPECT_NE(NULL, strstr(image.fault, cases[i].fault))
			TH_LOG("case %zu: %s", i, image.fault);
		if (!i)
			stmk_close(region);
		free(image.bytes);
	}
}

TEST_HARNESS_MAIN
