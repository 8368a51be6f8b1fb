/* SPDX-License-Identifier: MIT */
/*
 * Shared by the containers, which all keep these rules:
 *
 * - Trust no stored byte. Another member may have damaged it, and a doomed STMK_FORWARD
 *   attempt may see it change between two reads. Bound every offset by the size that
 *   was given to the access which returned the pointer, and make every walk end.
 * - Keep state on the stack alone, since STMK_ROLLBACK may resume at any access.
 * - Publish a new object before a stmk_write() of its ref, which STMK_FORWARD offers to
 *   others at once.
 * - Take a copy of the caller's key and value before the first change: they may lie in
 *   the object that changes.
 * - Use no pointer into an object after writing or freeing it. Those calls release it, since
 *   the caller's own pointers last only until the container changes.
 */
#ifndef STMK_CONTAINERS_CONTAINER_H
#define STMK_CONTAINERS_CONTAINER_H

#include <errno.h>
#include <string.h>

#include <stmk_container.h>

#include "format.h"

/* What a store does with a key that is there already. */
enum store_mode {
	STORE_PUT,	/* replaces its value */
	STORE_INSERT,	/* refuses */
	STORE_MODIFY,	/* gives its value, writable */
};

/*
 * Counts this thread's changes to maps, so that a scan can tell whether its visitor
 * has made one. It is only compared for equality, so a rollback need not restore it.
 */
extern __thread unsigned long stmk__container_changes;

/* Returns the error of the access that has just failed. It is never 0. */
static inline int access_error(const struct stmk_tx *tx)
{
	int err = stmk_error(tx);

	return err < 0 ? err : -EINVAL;
}

/*
 * The same, for an access whose ref or size came from the container. If that was wrong, the
 * container is damaged, and the caller is not to blame.
 */
static inline int stored_error(const struct stmk_tx *tx)
{
	int err = access_error(tx);

	return err == -ESTALE || err == -EMSGSIZE ? -EUCLEAN : err;
}

/* Pointers into the object stay valid until the transaction ends. */
static inline int free_lent(struct stmk_tx *tx, stmk_ref ref)
{
	return stmk_free(tx, ref) ? stored_error(tx) : 0;
}

static inline int free_stored(struct stmk_tx *tx, stmk_ref ref)
{
	stmk_release(tx, ref);
	return free_lent(tx, ref);
}

static inline int write_stored(struct stmk_tx *tx, stmk_ref ref, const void *data, size_t size)
{
	stmk_release(tx, ref);
	return stmk_write(tx, ref, data, size) ? stored_error(tx) : 0;
}

/* Finishes an object that has been allocated and filled. */
static inline int publish_new(struct stmk_tx *tx, stmk_ref ref)
{
	stmk_release(tx, ref);
	return stmk_publish(tx, ref);
}

static inline int check_string(const void *data, size_t size, size_t max)
{
	if (size > max)
		return -E2BIG;
	return size && !data ? -EINVAL : 0;
}

static inline size_t align8(size_t size)
{
	return (size + 7) & ~(size_t)7;
}

/* Has the cache fetch @size bytes at once, not line by line as a search comes to them. */
static inline void prefetch_range(const void *start, size_t size)
{
#pragma GCC unroll 32
	for (size_t at = 0; at < size; at += 64)
		__builtin_prefetch((const char *)start + at);
}

int stmk__container_check(const struct container *container);
int stmk__container_refuse(const struct container *container, uint32_t magic);

static inline int container_read(struct stmk_tx *tx, stmk_ref ref, uint32_t magic,
				 struct container *copy)
{
	const struct container *container = stmk_read(tx, ref, sizeof(*container));

	if (!container)
		return access_error(tx);
	*copy = *container;
	if (copy->magic == magic && copy->version == CONTAINER_VERSION && !copy->dying)
		return 0;
	return stmk__container_refuse(copy, magic);
}

int stmk__container_create(struct stmk_tx *tx, const struct container *contents, stmk_ref *ref);

/* A visitor that copies its item to @arg, unless that is NULL, and stops with 1. */
int stmk__take_first(struct stmk_tx *tx, const struct stmk_item *item, void *arg);

typedef int container_maker(struct stmk_tx *tx, uint64_t capacity, stmk_ref *ref);

int stmk__container_open(struct stmk_region *region, const char *name, uint32_t magic,
			 container_maker *make, uint64_t capacity, stmk_ref *ref);

/* One step of a container's destruction. */
struct drop {
	int budget;	/* about how many more objects to free */
	bool resumed;	/* earlier steps have freed some */
};

/*
 * A step leaves the refs to the nodes that it has freed in their parents, because a full region may
 * have no room to rewrite a parent. Returns 1 if @ref is one of those, 0 if not, or an error.
 */
int stmk__is_dropped(struct stmk_tx *tx, const struct drop *drop, stmk_ref ref);

/* Each returns 0 if no more objects are left, DROP_AGAIN if some are, or an error. */
#define DROP_AGAIN 1

int stmk__hash_drop(struct stmk_tx *tx, const struct container *hash, struct drop *drop);
int stmk__map_drop(struct stmk_tx *tx, const struct container *map, struct drop *drop);
int stmk__queue_drop(struct stmk_tx *tx, const struct container *queue, struct drop *drop);

#endif /* STMK_CONTAINERS_CONTAINER_H */
