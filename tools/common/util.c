// SPDX-License-Identifier: MIT
#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "status.h"
#include "util.h"

#define FIRST_SIZE	16
#define HUGE_SIZE	(4 << 20)

struct map_entry {
	uint64_t a, b;
	uint32_t index;
	bool used;
};

static void *must(void *memory)
{
	if (!memory) {
		fputs("stmkctl: out of memory\n", stderr);
		exit(STATUS_ERROR);
	}
	return memory;
}

/* Huge pages take about a third off the time to judge a long recording. */
static void *advise(void *array)
{
	size_t size = malloc_usable_size(array), before = (uintptr_t)array % getpagesize();

	if (size >= HUGE_SIZE)
		madvise(array - before, before + size, MADV_HUGEPAGE);
	return array;
}

void *xcalloc(size_t count, size_t size)
{
	return advise(must(calloc(count ?: 1, size)));
}

void *xreallocarray(void *array, size_t count, size_t size)
{
	return advise(must(reallocarray(array, count ?: 1, size)));
}

char *xvasprintf(const char *format, va_list args)
{
	char *text;

	return must(vasprintf(&text, format, args) < 0 ? NULL : text);
}

char *xasprintf(const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	text = xvasprintf(format, args);
	va_end(args);
	return text;
}

uint32_t *nil_array(size_t count)
{
	return memset(xreallocarray(NULL, count, sizeof(uint32_t)), 0xff, count * sizeof(uint32_t));
}

/* The capacity doubles whenever @count reaches a power of two, so callers need not store it. */
void *grow(void *array, size_t count, size_t size)
{
	if (!array)
		return xreallocarray(NULL, FIRST_SIZE, size);
	if (count < FIRST_SIZE || (count & (count - 1)))
		return array;
	return xreallocarray(array, 2 * count, size);
}

static struct map_entry *map_find(const struct map *map, uint64_t a, uint64_t b)
{
	for (size_t i = mix64(mix64(a) + b);; i++) {
		struct map_entry *entry = &map->entries[i & (map->size - 1)];

		if (!entry->used || (entry->a == a && entry->b == b))
			return entry;
	}
}

uint32_t map_get(const struct map *map, uint64_t a, uint64_t b)
{
	const struct map_entry *entry = map->size ? map_find(map, a, b) : NULL;

	return entry && entry->used ? entry->index : NIL;
}

static void map_grow(struct map *map)
{
	struct map old = *map;

	map->size = 2 * old.size ?: FIRST_SIZE;
	map->entries = xcalloc(map->size, sizeof(*map->entries));
	for (size_t i = 0; i < old.size; i++)
		if (old.entries[i].used)
			*map_find(map, old.entries[i].a, old.entries[i].b) = old.entries[i];
	free(old.entries);
}

uint32_t map_add(struct map *map, uint64_t a, uint64_t b, uint32_t index)
{
	struct map_entry *entry;

	if (4 * map->count >= 3 * map->size)
		map_grow(map);
	entry = map_find(map, a, b);
	if (!entry->used) {
		*entry = (struct map_entry){ a, b, index, true };
		map->count++;
	}
	return entry->index;
}

void map_free(struct map *map)
{
	free(map->entries);
	*map = (struct map){};
}

/* A radix sort that skips the bytes in which no keys differ. */
void sort_keyed(struct keyed *items, size_t count)
{
	struct keyed *spare = xreallocarray(NULL, count, sizeof(*items));
	struct keyed *from = items, *to = spare;
	uint64_t differ = 0;

	for (size_t i = 1; i < count; i++)
		differ |= items[i].key ^ items[0].key;
	for (unsigned int shift = 0; shift < 64; shift += 8) {
		size_t start[257] = {};

		if (!(differ >> shift & 0xff))
			continue;
		for (size_t i = 0; i < count; i++)
			start[(from[i].key >> shift & 0xff) + 1]++;
		for (size_t i = 1; i < 256; i++)
			start[i] += start[i - 1];
		for (size_t i = 0; i < count; i++)
			to[start[from[i].key >> shift & 0xff]++] = from[i];
		to = from;
		from = from == items ? spare : items;
	}
	if (from != items)
		memcpy(items, from, count * sizeof(*items));
	free(spare);
}
