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
 * struct stmk_window - the parts of a store that can be read
 * @table:       the object table
 * @heap:        the heap
 * @table_bytes: how much of @table can be read
 * @heap_bytes:  the same for @heap. An object that starts within it also ends within it.
 */
struct stmk_window {
	const __u64 *table;
	const char *heap;
	uint64_t table_bytes;
	uint64_t heap_bytes;
};

/**
 * struct stmk_region - one opening of a region
 * @serial:   a number that no other opening in this process gets, though its address may be reused
 * @backend:  how its engine is reached
 * @fd:       the region's descriptor; -1 for a local region
 * @env:      a local region's engine
 * @store:    the store's header, or NULL if it is not mapped and every read must be an ioctl
 * @mappings: those of the module's store, newest first; see window.c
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
	const struct stmk_header *store;
	struct stmk_mapping *mappings;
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
 *              @fd and @store. If @plain, it does not map the store.
 * @close:      undoes @open, once all the slots are closed
 * @measure:    gives a window on all of a mapped store that is in use now. Older ones stay valid.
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
	int (*measure)(struct stmk_region *region, struct stmk_window *window);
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
