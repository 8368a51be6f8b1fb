/* SPDX-License-Identifier: MIT */
/* How the commands reach a region, and what they say when they cannot. */
#ifndef STMKCTL_CLIENT_H
#define STMKCTL_CLIENT_H

#include "command.h"
#include "libstmk/admin/admin.h"

/*
 * Tells the user what @err means and what to do about it, and returns the exit status for it.
 * @name is the region's, or NULL if the error is not about one region.
 */
int region_fail(const char *name, int err);
/* Opens a region that exists. Reports any failure, and returns an exit status. */
int region_open(const char *name, unsigned int flags, struct stmk_region **region);
/* Opens each of the @count regions in turn and calls @fn. Returns the highest exit status. */
int each_region(char **names, int count, unsigned int flags,
		int (*fn)(const char *name, struct stmk_region *region, bool json), bool json);

/*
 * Fetches all the records, each of @size bytes, from an ioctl that takes a struct
 * stmk_list_args. The ioctl goes to @region, or to /dev/stm if that is NULL. @records is the
 * address of a pointer, which is set to an array for the caller to free. Returns the number of
 * records, or a negative errno.
 */
int fetch_list(struct stmk_region *region, unsigned int cmd, size_t size, void *records);
/* Like fetch_list(), for the regions of this IPC namespace. They are sorted by name. */
int fetch_regions(struct stmk_region_record **records);

#endif
