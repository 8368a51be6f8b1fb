/* SPDX-License-Identifier: MIT */
/* How the commands reach a region, and what they say when they cannot. */
#ifndef STMKCTL_CLIENT_H
#define STMKCTL_CLIENT_H

#include "../../../libstmk/region.h"
#include "command.h"

/* Says what @err means for the region @name, or NULL, and what to do. Gives an exit status. */
int region_fail(const char *name, int err);
/* stmk_open() for a region that exists. Gives an exit status, having complained. */
int region_open(const char *name, unsigned int flags, struct stmk_region **region);
/* Runs @fn for each of the @count regions. Gives the highest exit status. */
int each_region(char **names, int count, unsigned int flags,
		int (*fn)(const char *name, struct stmk_region *region, bool json), bool json);

/*
 * Fetches all the records of an ioctl that takes a struct stmk_list_args; on the device
 * if @region is NULL. Gives their number, and the caller frees them; or a negative errno.
 */
int fetch_list(struct stmk_region *region, unsigned int cmd, size_t size, void *records);
/* The same for STMK_IOC_LIST, sorted by name. */
int fetch_regions(struct stmk_region_record **records);

#endif
