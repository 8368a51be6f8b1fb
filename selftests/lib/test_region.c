// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <stmk.h>

#include "test_region.h"

#define GUEST_SHRINK 10

void test_must(int err, const char *what)
{
	if (!err)
		return;
	fprintf(stderr, "# %s: %s\n", what, stmk_strerror(err));
	exit(EXIT_FAILURE);
}

/* A mistyped seed must not quietly run some other test. */
uint64_t test_setting(const char *name, uint64_t fallback)
{
	const char *text = getenv(name);
	uint64_t value;
	char *end;

	if (!text || !*text)
		return fallback;
	errno = 0;
	value = strtoull(text, &end, 0);
	if (errno || *end || *text == '-') {
		fprintf(stderr, "# %s is not a number\n", name);
		exit(EXIT_FAILURE);
	}
	return value;
}

bool test_is_local(void)
{
	return test_setting("STMK_TEST_LOCAL", 0);
}

struct stmk_region *test_region_open_as(unsigned int flags, const struct stmk_options *options)
{
	struct stmk_region *region;

	flags |= STMK_O_CREAT | (test_is_local() ? STMK_O_LOCAL : 0);
	test_must(stmk_open(NULL, flags, options, &region), "stmk_open");
	return region;
}

struct stmk_region *test_region_open(const struct stmk_options *options)
{
	return test_region_open_as(0, options);
}

struct stmk_tx *test_tx_open(struct stmk_region *region)
{
	struct stmk_tx *tx;

	test_must(stmk_tx_open(region, &tx), "stmk_tx_open");
	return tx;
}

struct stmk_stats test_region_stats(struct stmk_region *region)
{
	struct stmk_stats stats;

	test_must(stmk_stat(region, &stats, sizeof(stats)), "stmk_stat");
	return stats;
}

struct stmk_stats test_region_settle(struct stmk_region *region)
{
	test_must(stmk_gc(region), "stmk_gc");
	return test_region_stats(region);
}

uint64_t test_region_objects(struct stmk_region *region)
{
	return test_region_settle(region).objects;
}

uint64_t test_seed(void)
{
	static uint64_t seed;
	static bool chosen;

	if (!chosen) {
		uint64_t fresh = (uint64_t)time(NULL) << 24 ^ getpid();

		seed = test_setting("STMK_TEST_SEED", test_random(&fresh) >> 32);
		chosen = true;
		printf("# STMK_TEST_SEED=%" PRIu64 "\n", seed);
		fflush(stdout);
	}
	return seed;
}

/* SplitMix64: Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators". */
uint64_t test_random(uint64_t *state)
{
	uint64_t x = *state += 0x9e3779b97f4a7c15;

	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
	x = (x ^ x >> 27) * 0x94d049bb133111eb;
	return x ^ x >> 31;
}

uint64_t test_below(uint64_t *state, uint64_t bound)
{
	return test_random(state) % bound;
}

unsigned long test_scale(unsigned long count)
{
	uint64_t shrink = test_setting("STMK_TEST_SHRINK", test_is_local() ? 1 : GUEST_SHRINK);

	if (shrink > 1)
		count /= shrink;
	return count ? count : 1;
}
