/* SPDX-License-Identifier: MIT */
/*
 * What the hash map, the ordered map and the queue have in common.
 *
 * A container is named by a stmk_ref, which never changes. Calls work in every mode,
 * and any number of them, on any containers of one region, make one transaction.
 *
 * Keys and values are copied in; either may be empty. Pointers that come out belong
 * to the transaction: they last until it ends or next changes that container, and
 * may be passed to the call that makes the change. Values are aligned to 8 bytes.
 *
 * Calls give 0 or a negative errno. These change nothing, and the transaction goes on:
 *
 *   -ENOENT           there is no such item
 *   -EEXIST           there is one already
 *   -ENOBUFS          the queue is full
 *   -E2BIG            the key or the value is too long
 *   -EINVAL           a bad argument, or another kind of container
 *   -EPROTONOSUPPORT  the container's format is not this library's
 *
 * After any other, do not commit. They are the errors of <stmk.h>, and:
 *
 *   -ESTALE           the container is destroyed, or partly so
 *   -EUCLEAN          it is damaged, or the ref names no container. If the damage
 *                     made an access fail, stmk_run() gives that access's error.
 */
#ifndef STMK_CONTAINER_H
#define STMK_CONTAINER_H

#include <stdbool.h>

#include <stmk.h>

#ifdef __cplusplus
extern "C" {
#endif

#define STMK_VALUE_MAX ((size_t)16 << 20)

/* What a call found. Every call that fills one also takes NULL. */
struct stmk_item {
	const void *key;	/* NULL from a queue */
	size_t key_size;
	const void *value;
	size_t value_size;
};

/*
 * A scan calls this for each item. Any value but 0 ends the scan, which returns it.
 * It may change the container: the scan goes on from this item's place.
 */
typedef int stmk_visitor(struct stmk_tx *tx, const struct stmk_item *item, void *arg);

/*
 * Frees the container and all that it holds, in as many transactions as that takes.
 * From the first, other calls give -ESTALE. If the caller dies, anybody may call again.
 * Inside a body it is all one transaction, so the limit on writes applies.
 */
int stmk_container_destroy(struct stmk_region *region, stmk_ref container);
/* The same by name, which goes with the last step. -ENOENT if the name is unbound. */
int stmk_container_unlink(struct stmk_region *region, const char *name);
/* One step of it, which frees a few hundred objects at most. */
int stmk_container_destroy_step(struct stmk_tx *tx, stmk_ref container, bool *done);

#ifdef __cplusplus
}
#endif

#endif /* STMK_CONTAINER_H */
