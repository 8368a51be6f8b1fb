// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "raw.h"

int raw_ioctl(int fd, unsigned int cmd, void *args)
{
	int ret = ioctl(fd, cmd, args);

	return ret < 0 ? -errno : ret;
}

int raw_open(struct raw_region *region, const char *name, uint32_t flags, uint64_t max_bytes)
{
	int device = open(STMK_DEVICE, O_RDWR | O_CLOEXEC);

	if (device < 0)
		return -errno;
	region->args = (struct stmk_open_args){
		.name = (uintptr_t)name,
		.name_len = name ? strlen(name) : 0,
		.flags = flags,
		.max_bytes = max_bytes,
		.mode = 0644,
	};
	region->fd = raw_ioctl(device, STMK_IOC_OPEN, &region->args);
	close(device);
	return region->fd < 0 ? region->fd : 0;
}

const void *raw_map_store(const struct raw_region *region)
{
	void *store = mmap(NULL, region->args.store_bytes, PROT_READ, MAP_SHARED, region->fd,
			   STMK_OFFSET_STORE);

	return store == MAP_FAILED ? NULL : store;
}

int raw_slot_open(const struct raw_region *region, struct raw_slot *slot)
{
	struct stmk_slot_args args = {};
	int err;

	slot->fd = region->fd;
	slot->bytes = region->args.slot_bytes;
	slot->page = mmap(NULL, slot->bytes, PROT_READ | PROT_WRITE, MAP_SHARED, slot->fd,
			  STMK_OFFSET_SLOT);
	if (slot->page == MAP_FAILED)
		return -errno;
	args.address = (uintptr_t)slot->page;
	err = raw_ioctl(slot->fd, STMK_IOC_SLOT, &args);
	slot->id = args.slot;
	if (err)
		raw_slot_close(slot);
	return err;
}

void raw_slot_close(struct raw_slot *slot)
{
	munmap(slot->page, slot->bytes);
}

int raw_call(const struct raw_slot *slot, unsigned int cmd, void *args)
{
	memcpy(args, &slot->id, sizeof(slot->id));
	return raw_ioctl(slot->fd, cmd, args);
}

int raw_begin(const struct raw_slot *slot, uint32_t mode)
{
	struct stmk_begin_args args = { .mode = mode };

	return raw_call(slot, STMK_IOC_BEGIN, &args);
}

int raw_read(const struct raw_slot *slot, uint64_t ref, void *data, uint32_t size)
{
	struct stmk_read_args args = { .ref = ref, .data = (uintptr_t)data, .capacity = size };

	return raw_call(slot, STMK_IOC_READ, &args) ?: args.size ? 0 : -ESTALE;
}

int raw_commit(const struct raw_slot *slot, uint32_t op, uint64_t ref, const void *data,
	       uint32_t size)
{
	struct stmk_write write = { ref, (uintptr_t)data, size, op };
	struct stmk_commit_args args = { .nr_writes = 1, .writes = (uintptr_t)&write };

	return raw_call(slot, STMK_IOC_COMMIT, &args);
}

int raw_create(const struct raw_slot *slot, const void *data, uint32_t size, uint64_t *ref)
{
	struct stmk_reserve_args args = { .refs = { .refs = (uintptr_t)ref, .count = 1 } };
	int err = raw_call(slot, STMK_IOC_RESERVE, &args) ?: raw_begin(slot, STMK_TX_RESTART);

	return err ?: raw_commit(slot, STMK_OP_CREATE, *ref, data, size);
}
