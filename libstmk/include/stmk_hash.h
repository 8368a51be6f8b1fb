/* SPDX-License-Identifier: MIT */
/*
 * A hash map from byte strings to byte strings. <stmk_container.h> has the rules for
 * pointers and errors, and the calls that destroy it.
 */
#ifndef STMK_HASH_H
#define STMK_HASH_H

#include <stmk_container.h>

#ifdef __cplusplus
extern "C" {
#endif

#define STMK_HASH_KEY_MAX STMK_VALUE_MAX

int stmk_hash_create(struct stmk_tx *tx, stmk_ref *hash);
/* Finds the hash map called @name, or creates it. */
int stmk_hash_open(struct stmk_region *region, const char *name, stmk_ref *hash);

int stmk_hash_get(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		  struct stmk_item *item);
/* Adds the item, or replaces its value. */
int stmk_hash_put(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		  const void *value, size_t value_size);
/* Adds the item, or gives -EEXIST. */
int stmk_hash_insert(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		     const void *value, size_t value_size);
/*
 * Points *@value at the value, to be changed in place. A new key gets @value_size zero
 * bytes; a value of another size gives -EINVAL.
 */
int stmk_hash_modify(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size,
		     void **value, size_t value_size);
int stmk_hash_delete(struct stmk_tx *tx, stmk_ref hash, const void *key, size_t key_size);

/* Visits every item, in no useful order. */
int stmk_hash_scan(struct stmk_tx *tx, stmk_ref hash, stmk_visitor *visit, void *arg);
/*
 * Gives one item and advances *@cursor, which starts at 0; -ENOENT after the last. A
 * cursor is good in any transaction and process, whatever changes meanwhile: each item
 * that is there throughout comes exactly once.
 */
int stmk_hash_next(struct stmk_tx *tx, stmk_ref hash, uint64_t *cursor, struct stmk_item *item);

#ifdef __cplusplus
}
#endif

#endif /* STMK_HASH_H */
