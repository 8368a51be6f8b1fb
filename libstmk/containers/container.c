// SPDX-License-Identifier: MIT
/* What all kinds of container share: their head object, and finding them by name. */
#include "container.h"

__thread unsigned long stmk__container_changes;

int stmk__container_check(const struct container *container)
{
	if (container->magic != HASH_MAGIC && container->magic != MAP_MAGIC &&
	    container->magic != QUEUE_MAGIC)
		return -EUCLEAN;
	if (container->version != CONTAINER_VERSION)
		return -EPROTONOSUPPORT;
	return container->dying > 1 ? -EUCLEAN : 0;
}

/* Says why @container is not a live one of the kind @magic. */
int stmk__container_refuse(const struct container *container, uint32_t magic)
{
	int err = stmk__container_check(container);

	if (err)
		return err;
	return container->magic == magic ? -ESTALE : -EINVAL;
}

int stmk__container_create(struct stmk_tx *tx, const struct container *contents, stmk_ref *ref)
{
	struct container *container = stmk_alloc(tx, sizeof(*container), ref);

	if (!container)
		return access_error(tx);
	*container = *contents;
	container->version = CONTAINER_VERSION;
	return 0;
}

int stmk__take_first(struct stmk_tx *tx __attribute__((unused)), const struct stmk_item *item,
		     void *arg)
{
	if (arg)
		*(struct stmk_item *)arg = *item;
	return 1;
}

struct opening {
	const char *name;
	uint32_t magic;
	container_maker *make;
	uint64_t capacity;
	stmk_ref ref;
};

static int open_body(struct stmk_tx *tx, void *arg)
{
	struct opening *opening = arg;
	struct container container;
	stmk_ref ref;
	int err;

	err = stmk_lookup(tx, opening->name, &ref);
	if (err)
		return err;
	if (ref) {
		err = container_read(tx, ref, opening->magic, &container);
	} else {
		err = opening->make(tx, opening->capacity, &ref);
		if (!err)
			err = stmk_bind(tx, opening->name, ref);
	}
	opening->ref = ref;
	return err;
}

int stmk__container_open(struct stmk_region *region, const char *name, uint32_t magic,
			 container_maker *make, uint64_t capacity, stmk_ref *ref)
{
	struct opening opening = {
		.name = name, .magic = magic, .make = make, .capacity = capacity,
	};
	int err;

	if (!name || !ref)
		return -EINVAL;
	err = stmk_run(region, STMK_AUTO, open_body, &opening);
	if (!err)
		*ref = opening.ref;
	return err;
}

static int probe(struct stmk_tx *tx, void *ref)
{
	return stmk_read(tx, *(stmk_ref *)ref, 0) ? 0 : access_error(tx);
}

int stmk__is_dropped(struct stmk_tx *tx, const struct drop *drop, stmk_ref ref)
{
	/* The read is nested, so that its failure does not fail the whole transaction. */
	int err = drop->resumed ? stmk_nested(tx, probe, &ref) : 0;

	return err == -ESTALE ? 1 : err;
}
