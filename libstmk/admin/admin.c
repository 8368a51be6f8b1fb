// SPDX-License-Identifier: MIT
/* The library's interface for stmkctl. */
#include <string.h>

#include "admin/admin.h"
#include "backends/device.h"
#include "core/names.h"
#include "core/read.h"

struct stmk_restorer {
	struct stmk_region *region;
	struct stmk_mapped_slot slot;
	uint32_t claimed;	/* how many refs of the current batch are reserved already */
};

int stmk_admin_call(struct stmk_region *region, unsigned int cmd, void *arg)
{
	return region ? stmk_region_call(region, NULL, cmd, arg) : stmk_device_call(cmd, arg);
}

const struct stmk_open_args *stmk_admin_info(const struct stmk_region *region)
{
	return &region->info;
}

int stmk_admin_fd(const struct stmk_region *region)
{
	return region->fd;
}

int stmk_admin_begin_yielding(struct stmk_tx *tx, unsigned int times)
{
	tx->deadline = STMK_NO_DEADLINE;
	return stmk_tx_begin_snapshot(tx, STMK_YIELDS | STMK_YIELDED_TIMES(times));
}

int stmk_admin_read(struct stmk_tx *tx, stmk_ref ref, void *buffer, const void **data,
		    uint32_t *size)
{
	struct stmk_read_args args = {
		.slot = tx->slot.id,
		.ref = ref,
		.data = (uintptr_t)buffer,
		.capacity = STMK_OBJECT_MAX,
	};
	struct stmk_object object = {};
	int err;

	if (stmk_view_works(&tx->view)) {
		if (tx->yields)
			stmk_view_forget_trail(&tx->view);
		err = stmk_tx_read(tx, ref, 0, &object);
	} else {
		err = stmk_tx_call(tx, STMK_IOC_READ, &args);
		object = (struct stmk_object){ .data = buffer, .size = args.size };
	}
	*data = object.data;
	*size = object.size;
	return err;
}

int stmk_admin_visit_names(const void *bucket, size_t size,
			   void (*fn)(const char *name, stmk_ref ref, void *arg), void *arg)
{
	char text[STMK_NAME_MAX + 1];
	struct stmk_name name;
	int damage = 0, ret;
	size_t offset = 0;

	while ((ret = stmk_name_next(bucket, size, &offset, &name)) > 0) {
		*(char *)mempcpy(text, name.text, name.len) = 0;
		if (name.len && strlen(text) == name.len)
			fn(text, name.ref, arg);
		else
			damage = -EUCLEAN;
	}
	return damage ?: ret;
}

int stmk_admin_open_restorer(struct stmk_region *region, struct stmk_restorer **opened)
{
	struct stmk_restorer *restorer = calloc(1, sizeof(*restorer));
	int err = restorer ? stmk_region_open_slot(region, &restorer->slot) : -ENOMEM;

	if (err) {
		free(restorer);
		return err;
	}
	restorer->region = region;
	*opened = restorer;
	return 0;
}

void stmk_admin_close_restorer(struct stmk_restorer *restorer)
{
	stmk_region_close_slot(restorer->region, &restorer->slot);
	free(restorer);
}

int stmk_admin_restore(struct stmk_restorer *restorer, const struct stmk_write *writes,
		       uint32_t nr_writes, const uint64_t *refs, uint32_t nr_refs)
{
	const struct stmk_mapped_slot *slot = &restorer->slot;
	struct stmk_reserve_args claim = { .slot = slot->id };
	struct stmk_begin_args begin = { .slot = slot->id, .mode = STMK_TX_RESTART };
	struct stmk_commit_args commit = {
		.slot = slot->id,
		.nr_writes = nr_writes,
		.writes = (uintptr_t)writes,
	};
	int err;

	while (restorer->claimed < nr_refs) {
		uint32_t done = restorer->claimed;

		claim.refs = (struct stmk_refs){ (uintptr_t)(refs + done), nr_refs - done, done };
		err = stmk_region_call(restorer->region, slot, STMK_IOC_CLAIM, &claim);
		if (err)
			return err;
		restorer->claimed += claim.refs.count;
	}
	err = stmk_region_call(restorer->region, slot, STMK_IOC_BEGIN, &begin);
	err = err ?: stmk_region_call(restorer->region, slot, STMK_IOC_COMMIT, &commit);
	if (!err)
		restorer->claimed = 0;
	return err;
}
