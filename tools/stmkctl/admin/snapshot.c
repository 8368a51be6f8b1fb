// SPDX-License-Identifier: MIT
#include <errno.h>
#include <string.h>

#include "../../../libstmk/names.h"
#include "../../../libstmk/tx.h"
#include "common/util.h"
#include "snapshot.h"

int snapshot_begin(struct snapshot *snapshot, struct stmk_region *region)
{
	int err;

	*snapshot = (struct snapshot){};
	err = stmk_tx_open(region, &snapshot->tx);
	return err ?: stmk_begin(snapshot->tx, STMK_SNAPSHOT);
}

void snapshot_end(struct snapshot *snapshot)
{
	stmk_tx_close(snapshot->tx);
	free(snapshot->copy);
}

/*
 * Reads from a region that is not mapped, into one buffer that every read reuses. The library's
 * own read would keep a copy of each object until the transaction ends, which in a dump adds up
 * to the whole region.
 */
static int read_plainly(struct snapshot *snapshot, stmk_ref ref, struct stmk_object *object)
{
	struct stmk_read_args args = {
		.slot = snapshot->tx->port.id,
		.ref = ref,
		.capacity = STMK_OBJECT_MAX,
	};
	int err;

	if (!snapshot->copy)
		snapshot->copy = xcalloc(1, STMK_OBJECT_MAX);
	args.data = (uintptr_t)snapshot->copy;
	err = stmk_tx_call(snapshot->tx, STMK_IOC_READ, &args);
	object->data = snapshot->copy;
	object->size = args.size;
	return err;
}

int snapshot_read(struct snapshot *snapshot, stmk_ref ref, const void **data, uint32_t *size)
{
	struct stmk_object object = {};
	int err = snapshot->tx->region->store ? stmk_tx_read(snapshot->tx, ref, 0, &object) :
						read_plainly(snapshot, ref, &object);

	*data = object.data;
	*size = object.size;
	return err;
}

int snapshot_names(struct snapshot *snapshot, void (*fn)(const char *name, stmk_ref ref, void *arg),
		   void *arg)
{
	char text[STMK_NAME_MAX + 1];
	struct stmk_name name;
	int damage = 0, ret;
	const void *bucket;
	uint32_t size;

	for (uint32_t i = 0; i < STMK_NAME_BUCKETS; i++) {
		size_t offset = 0;

		ret = snapshot_read(snapshot, STMK_NAME_REF(i), &bucket, &size);
		if (ret)
			return ret;
		while ((ret = stmk_name_next(bucket, size, &offset, &name)) > 0) {
			*(char *)mempcpy(text, name.text, name.len) = 0;
			if (name.len && strlen(text) == name.len)
				fn(text, name.ref, arg);
			else
				damage = -EUCLEAN;
		}
		damage = damage ?: ret;
	}
	return damage;
}
