/* SPDX-License-Identifier: MIT */
/* An open region, and the way to its engine: through /dev/stm, or within this process. */
#ifndef STMK_REGION_H
#define STMK_REGION_H

#include <stdbool.h>
#include <stmk.h>
#include <urcu/list.h>

#include "backends/local/local.h"
#include "util/barrier.h"

#define STMK_SAME(ours, kernels)	_Static_assert((ours) == (kernels), #ours " differs")

/**
 * struct stmk_region - one opening of a region
 * @serial:   a number that no other opening in this process gets, though its address may be reused
 * @backend:  how its engine is reached
 * @fd:       the region's descriptor; -1 for a local region
 * @env:      a local region's engine
 * @store:    the read-only mapping of the store, or NULL if every read must be an ioctl
 * @extent:   how much of @store can be read
 * @info:     what STMK_IOC_OPEN said of it
 * @writable: it was opened for writing
 * @checked:  a checker is watching the program; see checker.h
 * @dead:     it is a local region of the process that forked this one
 * @waits:    the setting from stmk_set_waits()
 * @link:     its place in the registry's list
 */
struct stmk_region {
	uint64_t serial;
	const struct stmk_backend *backend;
	int fd;
	struct stmk_env *env;
	const void *store;
	const struct stmk_extent *extent;
	struct stmk_open_args info;
	bool writable;
	bool checked;
	bool dead;
	unsigned int waits;
	struct cds_list_head link;
};

/**
 * struct stmk_mapped_slot - a slot, as the process that owns it sees it
 * @page:  its pages, which the engine shares
 * @local: the engine's own structure for it, in a local region
 * @id:    the number that names it in an ioctl
 */
struct stmk_mapped_slot {
	struct stmk_slot_page *page;
	struct stmk_slot *local;
	uint32_t id;
};

/**
 * struct stmk_backend - one way to reach an engine
 * @open:       opens the region that @region->info asks for, and fills in the rest of @info, with
 *              @fd, @store and @extent. If @plain, it does not map the store.
 * @close:      undoes @open, once all the slots are closed
 * @call:       makes an ioctl; see stmk_region_call()
 * @open_slot:  makes a slot and maps its pages
 * @close_slot: undoes @open_slot, which aborts any transaction that is live in the slot
 * @in_process: the engine runs in the caller's threads, so a child of fork() cannot use it
 *
 * Those that can fail return 0 or a negative errno.
 */
struct stmk_backend {
	int (*open)(struct stmk_region *region, bool plain);
	void (*close)(struct stmk_region *region);
	int (*call)(struct stmk_region *region, const struct stmk_mapped_slot *slot,
		    unsigned int cmd, void *arg);
	int (*open_slot)(struct stmk_region *region, struct stmk_mapped_slot *slot);
	void (*close_slot)(struct stmk_region *region, struct stmk_mapped_slot *slot);
	bool in_process;
};

/* Makes an ioctl, with @slot NULL for one on the region. Returns 0 or a negative errno. */
int stmk_region_call(struct stmk_region *region, const struct stmk_mapped_slot *slot,
		     unsigned int cmd, void *arg);
int stmk_region_open_slot(struct stmk_region *region, struct stmk_mapped_slot *slot);
void stmk_region_close_slot(struct stmk_region *region, struct stmk_mapped_slot *slot);

#endif
