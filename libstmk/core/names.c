// SPDX-License-Identifier: MIT
/*
 * The names of objects. They are hashed into buckets, and each bucket is an ordinary object, so a
 * change to a name commits or aborts with its transaction.
 */
#include <endian.h>
#include <string.h>

#include "core/names.h"
#include "core/read.h"
#include "core/write.h"

#define RECORD_HEAD	(sizeof(uint64_t) + 1)

/*
 * Where a name's record is: from @start to @end in its bucket. If the name is not bound, both
 * offsets are at the end of the records.
 */
struct place {
	uint64_t bucket;
	struct stmk_object object;
	struct stmk_name name;
	size_t start;
	size_t end;
};

int stmk_name_next(const void *bucket, size_t size, size_t *offset, struct stmk_name *name)
{
	const unsigned char *record;
	size_t left = size - *offset;

	if (left <= 1)
		return 0;
	record = bucket + *offset;
	if (left <= RECORD_HEAD || left <= RECORD_HEAD + record[RECORD_HEAD - 1])
		return -EUCLEAN;
	memcpy(&name->ref, record, sizeof(name->ref));
	name->ref = le64toh(name->ref);
	name->len = record[RECORD_HEAD - 1];
	name->text = (const char *)record + RECORD_HEAD;
	*offset += RECORD_HEAD + name->len;
	return 1;
}

static uint32_t fnv1a(const char *text, size_t len)
{
	uint32_t hash = 2166136261;

	while (len--)
		hash = (hash ^ (unsigned char)*text++) * 16777619;
	return hash;
}

static int find(struct stmk_tx *tx, const char *text, struct place *place)
{
	size_t len = text ? strnlen(text, STMK_NAME_MAX + 1) : 0;
	struct stmk_name name;
	int ret = stmk_tx_check(tx);

	if (ret)
		return ret;
	if (!len || len > STMK_NAME_MAX)
		return stmk_tx_fail(tx, len ? -ENAMETOOLONG : -EINVAL);
	*place = (struct place){
		.bucket = STMK_NAME_REF(fnv1a(text, len)),
		.name = { STMK_NULL, text, len },
	};
	ret = stmk_tx_see(tx, place->bucket, false, &place->object);
	if (ret)
		return ret;
	do {
		place->start = place->end;
		ret = stmk_name_next(place->object.data, place->object.size, &place->end, &name);
	} while (ret > 0 && (name.len != len || memcmp(name.text, text, len)));
	if (ret > 0)
		place->name.ref = name.ref;
	return ret < 0 ? stmk_tx_fail(tx, ret) : 0;
}

int stmk_lookup(struct stmk_tx *tx, const char *name, stmk_ref *ref)
{
	struct place place;
	int err;

	if (!ref)
		return stmk_tx_fail(tx, -EINVAL);
	err = find(tx, name, &place);
	*ref = err ? STMK_NULL : place.name.ref;
	return err;
}

static int append(struct stmk_tx *tx, const struct place *place, uint64_t stored)
{
	size_t len = place->name.len, size = place->start + RECORD_HEAD + len + 1;
	unsigned char *to;
	void *bytes;
	int err;

	err = stmk_tx_replace(tx, place->bucket, size, place->object.data, place->start, &bytes);
	if (err)
		return err;
	to = mempcpy(bytes + place->start, &stored, sizeof(stored));
	*to = len;
	to = mempcpy(to + 1, place->name.text, len);
	*to = 0;
	return 0;
}

/* Gives the name's record another ref, or removes the record if @stored is 0. */
static int rebind(struct stmk_tx *tx, const struct place *place, uint64_t stored)
{
	size_t size = place->object.size;
	void *bytes;
	int err = stmk_tx_replace(tx, place->bucket, size, place->object.data, size, &bytes);

	if (err)
		return err;
	if (stored) {
		memcpy(bytes + place->start, &stored, sizeof(stored));
		return 0;
	}
	memmove(bytes + place->start, bytes + place->end, size - place->end);
	size -= place->end - place->start;
	return stmk_tx_replace(tx, place->bucket, size, bytes, size, &bytes);
}

int stmk_bind(struct stmk_tx *tx, const char *name, stmk_ref ref)
{
	struct place place;
	int err = stmk_tx_check(tx) ?: tx->may_write ? 0 : stmk_tx_fail(tx, -EROFS);

	err = err ?: find(tx, name, &place);
	if (err || (ref && stmk_size(tx, ref) < 0))
		return tx->error;
	if (ref == place.name.ref)
		return 0;
	return place.start == place.end ? append(tx, &place, htole64(ref)) :
					  rebind(tx, &place, htole64(ref));
}
