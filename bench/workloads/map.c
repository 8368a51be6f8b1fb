// SPDX-License-Identifier: GPL-2.0
/* Gets, puts and scans on an ordered map, for any system. */
#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "map.h"

#define SCAN_KEYS	100

static const struct map_ops *ops_of(const struct worker *worker)
{
	return worker->subject->system->map;
}

/* All keys share a prefix, as real keys often do. */
struct key map_key(uint32_t number)
{
	uint32_t big = htobe32(number);
	uint64_t rest = number * 0x9e3779b97f4a7c15ULL;
	struct key key;

	memcpy(key.bytes, "key:", 4);
	memcpy(key.bytes + 4, &big, sizeof(big));
	memcpy(key.bytes + 8, &rest, sizeof(rest));
	return key;
}

static void create(struct subject *subject)
{
	struct map *map = allocate(1, sizeof(*map));

	map->nr_keys = shrunk(subject->workload->size);
	subject->state = map;
	subject->system->map->create(subject, map);
}

static void destroy(struct subject *subject)
{
	struct map *map = subject->state;

	free(map->path);
}

static void attach(struct worker *worker)
{
	if (ops_of(worker)->attach)
		ops_of(worker)->attach(worker);
}

static void detach(struct worker *worker)
{
	if (ops_of(worker)->detach)
		ops_of(worker)->detach(worker);
}

/*
 * Scans @n keys and checks their sum. Puts change only the upper half of a value, so the lower
 * half is always the key's number.
 */
static void scan(struct worker *worker, uint32_t first, uint64_t n)
{
	struct key key = map_key(first);

	expect((uint32_t)ops_of(worker)->scan(worker, &key, n) ==
	       (uint32_t)(first * n + n * (n - 1) / 2));
}

/* Reads the whole map once. It is too large for the warm-up to fault all its pages in. */
static void attach_and_touch(struct worker *worker)
{
	attach(worker);
	scan(worker, 0, map_of(worker)->nr_keys);
}

static void get_step(struct worker *worker)
{
	uint32_t number = pick(worker, map_of(worker)->nr_keys);
	struct key key = map_key(number);

	expect(ops_of(worker)->get(worker, &key) == number);
	count(worker, MAIN, 1);
}

static void scan_step(struct worker *worker)
{
	scan(worker, pick(worker, map_of(worker)->nr_keys - SCAN_KEYS), SCAN_KEYS);
	count(worker, MAIN, 1);
}

static void put_step(struct worker *worker)
{
	uint32_t number = pick(worker, map_of(worker)->nr_keys);
	struct key key = map_key(number);

	ops_of(worker)->put(worker, &key, (worker->random | 1) << 32 | number);
	/*
	 * Read some puts back. Another worker may have overwritten this one, but every put makes
	 * the upper half nonzero.
	 */
	if (worker->tally.done[MAIN] % 1024 == 0)
		expect(ops_of(worker)->get(worker, &key) >> 32);
	count(worker, MAIN, 1);
}

static void check(struct subject *subject)
{
	struct worker worker = { .subject = subject };

	attach_and_touch(&worker);
	detach(&worker);
}

#define MAP_WORKLOAD(fn) { \
	.create = create, .attach = attach_and_touch, .step = (fn), .detach = detach, \
	.check = check, .destroy = destroy, \
}

const struct workload_ops get_ops = MAP_WORKLOAD(get_step);
const struct workload_ops put_ops = MAP_WORKLOAD(put_step);
const struct workload_ops scan_ops = MAP_WORKLOAD(scan_step);
