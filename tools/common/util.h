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

/* Not an index. */
#define NIL UINT32_MAX

void *xcalloc(size_t count, size_t size);
void *xreallocarray(void *array, size_t count, size_t size);
char *xvasprintf(const char *format, va_list args) __printf(1, 0);
char *xasprintf(const char *format, ...) __printf(1, 2);
/* @count indexes, each NIL. */
uint32_t *nil_array(size_t count);

/* Makes room for element number @count of an array that only this function allocates. */
void *grow(void *array, size_t count, size_t size);

static inline uint64_t mix64(uint64_t x)
{
	x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
	x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
	return x ^ x >> 32;
}

/* From pairs of words to indexes. All zero is an empty map. */
struct map {
	struct map_entry *entries;
	size_t size, count;
};

/* Gives NIL for a key that is not there. */
uint32_t map_get(const struct map *map, uint64_t a, uint64_t b);
/* Adds the key, for @index, unless it is there. Gives the key's index. */
uint32_t map_add(struct map *map, uint64_t a, uint64_t b, uint32_t index);
void map_free(struct map *map);

struct keyed {
	uint64_t key;
	uint32_t index;
};

/* Stable, and linear in @count. */
void sort_keyed(struct keyed *items, size_t count);

#endif
