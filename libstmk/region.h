/* SPDX-License-Identifier: MIT */
/* An open region, and the way to its engine: through /dev/stm, or within this process. */
#ifndef STMK_REGION_H
#define STMK_REGION_H

#include <stdbool.h>
#include <stmk.h>
#include <urcu/list.h>

#include "local/local.h"

#define STMK_SAME(ours, kernels)	_Static_assert((ours) == (kernels), #ours " differs")

/**
 * struct stmk_region - one opening of a region
 * @serial:   never used again in this process, unlike the address
 * @fd:       the region's descriptor; -1 for a local one
 * @env:      a local one's engine
 * @store:    NULL if its layout is not to be used
 * @extent:   how much of @store can be read
 * @info:     what STMK_IOC_OPEN said of it
 * @writable: it may commit
 * @checked:  a checker is watching the program; see checker.h
 * @dead:     it is local to the process that forked this one
 * @waits:    from stmk_set_waits()
 * @link:     the registry's
 */
struct stmk_region {
	uint64_t serial;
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

/* A slot, as its owner has it. */
struct stmk_port {
	struct stmk_slot_page *page;
	struct stmk_slot *local;
	uint32_t id;
};

/* Makes an ioctl on /dev/stm itself. Gives its result, or a negative errno. */
int stmk_device_call(unsigned int cmd, void *arg);
/* Makes an ioctl, with @port NULL for one on the region. Gives 0 or a negative errno. */
int stmk_region_call(struct stmk_region *region, const struct stmk_port *port, unsigned int cmd,
		     void *arg);
int stmk_port_open(struct stmk_region *region, struct stmk_port *port);
void stmk_port_close(struct stmk_region *region, struct stmk_port *port);

#endif
