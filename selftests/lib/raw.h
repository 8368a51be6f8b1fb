/* SPDX-License-Identifier: GPL-2.0 */
/* /dev/stm without the library. Calls that return int give 0 or a negative errno. */
#ifndef RAW_H
#define RAW_H

#include <stddef.h>
#include <stdint.h>
#include <linux/stmk_layout.h>

struct raw_region {
	int fd;
	struct stmk_open_args args;
};

struct raw_slot {
	int fd;
	uint32_t id;
	struct stmk_slot_page *page;
	size_t bytes;
};

int raw_ioctl(int fd, unsigned int cmd, void *args);
/* @name may be NULL. The mode is 0644. */
int raw_open(struct raw_region *region, const char *name, uint32_t flags, uint64_t max_bytes);
/* Returns NULL and sets errno if it fails. */
const void *raw_map_store(const struct raw_region *region);

int raw_slot_open(const struct raw_region *region, struct raw_slot *slot);
void raw_slot_close(struct raw_slot *slot);
/* Puts the slot's number in @args, and makes the call. */
int raw_call(const struct raw_slot *slot, unsigned int cmd, void *args);
int raw_begin(const struct raw_slot *slot, uint32_t mode);
int raw_read(const struct raw_slot *slot, uint64_t ref, void *data, uint32_t size);
/* Commits one write. */
int raw_commit(const struct raw_slot *slot, uint32_t op, uint64_t ref, const void *data,
	       uint32_t size);
/* Creates an object, in a whole transaction of its own. */
int raw_create(const struct raw_slot *slot, const void *data, uint32_t size, uint64_t *ref);

#endif /* RAW_H */
