/* SPDX-License-Identifier: MIT */
/* Memory, a hash map and a sort. stmkctl ends with a message when memory runs out. */
#ifndef COMMON_UTIL_H
#define COMMON_UTIL_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifndef ARRAY_SIZE
#define ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))
#endif

#ifndef __printf
#define __printf(...) __attribute((format(printf, __VA_ARGS__)))
#endif

#define STRING_OF(text) #text
#define STRING(macro) STRING_OF(macro)

/* Stands where an index into an array would be, and means that there is none. */
#define NIL UINT32_MAX

void *xcalloc(size_t count, size_t size);
void *xreallocarray(void *array, size_t count, size_t size);
char *xvasprintf(const char *format, va_list args) __printf(1, 0);
char *xasprintf(const char *format, ...) __printf(1, 2);
/* Allocates an array of @count indexes, and sets each to NIL. */
uint32_t *nil_array(size_t count);

/*
 * Makes room for one more element in @array, which holds @count, and returns the array. It must
 * have started as NULL, and have been grown only by this function.
 */
void *grow(void *array, size_t count, size_t size);

static inline uint64_t mix64(uint64_t x)
{
	x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
	x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
	return x ^ x >> 32;
}

/* A hash map from a key of two words to an index. Zeroed, it is an empty map. */
struct map {
	struct map_entry *entries;
	size_t size, count;
};

/* Returns the key's index, or NIL if the key is not there. */
uint32_t map_get(const struct map *map, uint64_t a, uint64_t b);
/* Maps the key to @index, unless it is there already. Returns the index that it then has. */
uint32_t map_add(struct map *map, uint64_t a, uint64_t b, uint32_t index);
void map_free(struct map *map);

struct keyed {
	uint64_t key;
	uint32_t index;
};

/* Sorts by key in linear time. Items with equal keys keep their order. */
void sort_keyed(struct keyed *items, size_t count);

#endif
