/* SPDX-License-Identifier: MIT */
/*
 * What stmkctl needs beyond the public interface. This header is not installed, and the shared
 * library does not export these calls. Those that can fail return 0 or a negative errno.
 */
#ifndef STMK_ADMIN_ADMIN_H
#define STMK_ADMIN_ADMIN_H

#include <stmk.h>
#include <linux/stmk_admin.h>

/* Makes an ioctl on @region, or on /dev/stm itself if that is NULL. */
int stmk_admin_call(struct stmk_region *region, unsigned int cmd, void *arg);
/* What STMK_IOC_OPEN said of the region. */
const struct stmk_open_args *stmk_admin_info(const struct stmk_region *region);
/* The region's descriptor, or -1 for a local region. */
int stmk_admin_fd(const struct stmk_region *region);

/*
 * Begins a snapshot that is revoked rather than make a commit fail, with the patience of one that
 * has yielded @times. Its reads then fail with -EAGAIN. What stmk_admin_read() gives for it is
 * valid only until the next read.
 */
int stmk_admin_begin_yielding(struct stmk_tx *tx, unsigned int times);

/*
 * Reads any object, even a bucket of names, and sets @size to 0 if there is none. If the store is
 * not mapped, the object is copied to @buffer, which must hold STMK_OBJECT_MAX bytes. stmk_read()
 * would keep every such copy until the transaction ends, which in a dump is the whole region.
 */
int stmk_admin_read(struct stmk_tx *tx, stmk_ref ref, void *buffer, const void **data,
		    uint32_t *size);

/* Calls @fn for each name in a bucket. If some are damaged, it skips them and returns -EUCLEAN. */
int stmk_admin_visit_names(const void *bucket, size_t size,
			   void (*fn)(const char *name, stmk_ref ref, void *arg), void *arg);

/* A restorer creates objects under the refs that they had in another region. */
struct stmk_restorer;

int stmk_admin_open_restorer(struct stmk_region *region, struct stmk_restorer **restorer);
void stmk_admin_close_restorer(struct stmk_restorer *restorer);
/*
 * Claims @refs, which are those that @writes create, and commits @writes as one transaction.
 * After -ENOSPC the caller may make room, and then call again with the same arguments.
 */
int stmk_admin_restore(struct stmk_restorer *restorer, const struct stmk_write *writes,
		       uint32_t nr_writes, const uint64_t *refs, uint32_t nr_refs);

#endif
