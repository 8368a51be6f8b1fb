// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "common/util.h"
#include "libstmk/admin/admin.h"
#include "snapshot.h"

static int prepare(struct snapshot *snapshot, struct stmk_region *region)
{
	*snapshot = (struct snapshot){ .copy = xcalloc(1, STMK_OBJECT_MAX) };
	return stmk_tx_open(region, &snapshot->tx);
}

int snapshot_begin(struct snapshot *snapshot, struct stmk_region *region)
{
	return prepare(snapshot, region) ?: stmk_begin(snapshot->tx, STMK_SNAPSHOT);
}

int snapshot_begin_yielding(struct snapshot *snapshot, struct stmk_region *region,
			    unsigned int times)
{
	return prepare(snapshot, region) ?: stmk_admin_begin_yielding(snapshot->tx, times);
}

int snapshot_check(struct snapshot *snapshot)
{
	const void *data;
	uint32_t size;

	return snapshot_read(snapshot, STMK_NAME_REF(0), &data, &size);
}

void snapshot_end(struct snapshot *snapshot)
{
	stmk_tx_close(snapshot->tx);
	free(snapshot->copy);
}

int snapshot_read(struct snapshot *snapshot, stmk_ref ref, const void **data, uint32_t *size)
{
	return stmk_admin_read(snapshot->tx, ref, snapshot->copy, data, size);
}

int snapshot_names(struct snapshot *snapshot, void (*fn)(const char *name, stmk_ref ref, void *arg),
		   void *arg)
{
	int damage = 0, ret;
	const void *bucket;
	uint32_t size;

	for (uint32_t i = 0; i < STMK_NAME_BUCKETS; i++) {
		ret = snapshot_read(snapshot, STMK_NAME_REF(i), &bucket, &size);
		if (ret)
			return ret;
		ret = stmk_admin_visit_names(bucket, size, fn, arg);
		damage = damage ?: ret;
	}
	return damage;
}
