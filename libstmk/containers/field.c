// SPDX-License-Identifier: MIT
#include "field.h"

int stmk__field_init(struct stmk_tx *tx, void *field, const void *data, size_t size)
{
	struct long_string string = { .size = size };
	void *bytes = field;

	if (string_is_long(size)) {
		bytes = stmk_alloc(tx, size, &string.ref);
		if (!bytes)
			return access_error(tx);
		memcpy(field, &string, sizeof(string));
	} else {
		memset(field, 0, align8(size));
	}
	if (data)
		memcpy(bytes, data, size);
	return string.ref ? publish_new(tx, string.ref) : 0;
}

static int long_ref(const void *field, size_t size, stmk_ref *ref)
{
	struct long_string string;

	memcpy(&string, field, sizeof(string));
	*ref = string.ref;
	return string.size == size ? 0 : -EUCLEAN;
}

/*
 * Gets the ref of a long string that is about to be changed. A string has no magic number, so its
 * size is the only check that a damaged ref does not name some unrelated object.
 */
static int own_ref(struct stmk_tx *tx, const void *field, size_t size, stmk_ref *ref)
{
	int err = long_ref(field, size, ref);
	ssize_t actual;

	if (err)
		return err;
	actual = stmk_size(tx, *ref);
	if (actual < 0)
		return stored_error(tx);
	return (size_t)actual == size ? 0 : -EUCLEAN;
}

int stmk__field_read_long(struct stmk_tx *tx, const void *field, size_t size, const void **data)
{
	stmk_ref ref;
	int err = long_ref(field, size, &ref);

	if (err)
		return err;
	*data = stmk_read(tx, ref, size);
	return *data ? 0 : stored_error(tx);
}

int stmk__field_modify_long(struct stmk_tx *tx, const void *field, size_t size, void **data)
{
	stmk_ref ref;
	int err = own_ref(tx, field, size, &ref);

	if (err)
		return err;
	*data = stmk_modify(tx, ref, size);
	return *data ? 0 : stored_error(tx);
}

int stmk__field_overwrite(struct stmk_tx *tx, const void *field, const void *data, size_t size)
{
	stmk_ref ref;
	int err = own_ref(tx, field, size, &ref);

	return err ? err : write_stored(tx, ref, data, size);
}

int stmk__field_free(struct stmk_tx *tx, const void *field, size_t size, bool lent)
{
	stmk_ref ref;
	int err;

	if (!string_is_long(size))
		return 0;
	err = own_ref(tx, field, size, &ref);
	if (err)
		return err;
	return lent ? free_lent(tx, ref) : free_stored(tx, ref);
}
