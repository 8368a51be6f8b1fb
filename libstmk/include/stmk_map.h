/* SPDX-License-Identifier: MIT */
/*
 * An ordered map from byte strings to byte strings. Keys sort as by memcmp(), a prefix
 * first. <stmk_container.h> has the rules for pointers and errors, and the calls that
 * destroy it.
 */
#ifndef STMK_MAP_H
#define STMK_MAP_H

#include <stmk_container.h>

#ifdef __cplusplus
extern "C" {
#endif

#define STMK_MAP_KEY_MAX ((size_t)512)

int stmk_map_create(struct stmk_tx *tx, stmk_ref *map);
/* Finds the ordered map called @name, or creates it. */
int stmk_map_open(struct stmk_region *region, const char *name, stmk_ref *map);

int stmk_map_get(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		 struct stmk_item *item);
/* Adds the item, or replaces its value. */
int stmk_map_put(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		 const void *value, size_t value_size);
/* Adds the item, or gives -EEXIST. */
int stmk_map_insert(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		    const void *value, size_t value_size);
/*
 * Points *@value at the value, to be changed in place. A new key gets @value_size zero
 * bytes; a value of another size gives -EINVAL.
 */
int stmk_map_modify(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		    void **value, size_t value_size);
int stmk_map_delete(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size);

/* The keys from @from up to, but without, @to. NULL leaves that end open. */
struct stmk_range {
	const void *from;
	size_t from_size;
	const void *to;
	size_t to_size;
};

/* Visits the items in @range, or all if it is NULL, from the least key up. */
int stmk_map_scan(struct stmk_tx *tx, stmk_ref map, const struct stmk_range *range,
		  stmk_visitor *visit, void *arg);
/* The same items, from the greatest key down. */
int stmk_map_scan_reverse(struct stmk_tx *tx, stmk_ref map, const struct stmk_range *range,
			  stmk_visitor *visit, void *arg);

enum stmk_seek {
	STMK_SEEK_GE,
	STMK_SEEK_GT,
	STMK_SEEK_LE,
	STMK_SEEK_LT,
};

/*
 * Finds the nearest item whose key is >=, >, <= or < @key, as @how says. With @key NULL,
 * that is the first item for the former two, and the last for the latter.
 */
int stmk_map_seek(struct stmk_tx *tx, stmk_ref map, const void *key, size_t key_size,
		  unsigned int how, struct stmk_item *item);

#ifdef __cplusplus
}
#endif

#endif /* STMK_MAP_H */
