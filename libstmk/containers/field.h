/* SPDX-License-Identifier: MIT */
/* Fields, which hold a short string itself and a long one by reference: see format.h. */
#ifndef STMK_CONTAINERS_FIELD_H
#define STMK_CONTAINERS_FIELD_H

#include "container.h"

/* Room for any field. */
struct field {
	uint64_t word[STRING_INLINE_MAX / 8];
};

static inline bool string_is_long(uint64_t size)
{
	return size > STRING_INLINE_MAX;
}

static inline size_t field_size(size_t string_size)
{
	return string_is_long(string_size) ? sizeof(struct long_string) : align8(string_size);
}

/* Fills @field with a new string: a copy of @data, or zeros if that is NULL. */
int stmk__field_init(struct stmk_tx *tx, void *field, const void *data, size_t size);
/* Replaces a long string by another, leaving its field as it is. */
int stmk__field_overwrite(struct stmk_tx *tx, const void *field, const void *data, size_t size);
int stmk__field_read_long(struct stmk_tx *tx, const void *field, size_t size, const void **data);
int stmk__field_modify_long(struct stmk_tx *tx, const void *field, size_t size, void **data);
/* @lent says that the caller is about to be given a pointer to the string. */
int stmk__field_free(struct stmk_tx *tx, const void *field, size_t size, bool lent);

static inline int field_read(struct stmk_tx *tx, const void *field, size_t size, const void **data)
{
	if (string_is_long(size))
		return stmk__field_read_long(tx, field, size, data);
	*data = field;
	return 0;
}

#endif /* STMK_CONTAINERS_FIELD_H */
