// SPDX-License-Identifier: MIT
/* A container's life: creating, finding by name, destroying. */
#include "container.h"

/*
 * Objects freed in a step. A free takes room until it is collected, and a full region has
 * only its reserve to give.
 */
#define DESTROY_BUDGET 256

__thread unsigned long stmk__container_changes;

static int check_format(const struct container *container)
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
	int err = check_format(container);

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
	/* Nested, so that the error does not stick. */
	int err = drop->resumed ? stmk_nested(tx, probe, &ref) : 0;

	return err == -ESTALE ? 1 : err;
}

static int drop_some(struct stmk_tx *tx, const struct container *container, int budget)
{
	struct drop drop = { .budget = budget, .resumed = container->dying };

	switch (container->magic) {
	case HASH_MAGIC:
		return stmk__hash_drop(tx, container, &drop);
	case MAP_MAGIC:
		return stmk__map_drop(tx, container, &drop);
	default:
		return stmk__queue_drop(tx, container, &drop);
	}
}

static int destroy_step(struct stmk_tx *tx, stmk_ref container, int budget, bool *done)
{
	const struct container *stored;
	struct container copy;
	int ret;

	*done = false;
	stored = stmk_read(tx, container, sizeof(*stored));
	if (!stored)
		return access_error(tx);
	copy = *stored;
	ret = check_format(&copy);
	if (ret)
		return ret;

	stmk__container_changes++;
	ret = drop_some(tx, &copy, budget);
	if (ret == DROP_AGAIN) {
		if (copy.dying)
			return 0;
		copy.dying = 1;
		return write_stored(tx, container, &copy, sizeof(copy));
	}
	if (!ret)
		ret = free_stored(tx, container);
	*done = !ret;
	return ret;
}

int stmk_container_destroy_step(struct stmk_tx *tx, stmk_ref container, bool *done)
{
	return done ? destroy_step(tx, container, DESTROY_BUDGET, done) : -EINVAL;
}

struct destruction {
	const char *name;	/* or NULL */
	stmk_ref ref;		/* with a name: what it was bound to at the first step */
	int budget;
	bool begun;
	bool done;
	int err;		/* the step's own, which tells damage from a stale ref */
};

static int step_body(struct stmk_tx *tx, void *arg)
{
	struct destruction *job = arg;

	job->err = destroy_step(tx, job->ref, job->budget, &job->done);
	return job->err;
}

static int destroy_body(struct stmk_tx *tx, void *arg)
{
	struct destruction *job = arg;
	stmk_ref bound = STMK_NULL;
	int err;

	if (job->name) {
		err = stmk_lookup(tx, job->name, &bound);
		if (err)
			return err;
		if (!job->begun)
			job->ref = bound;
		if (!job->ref)
			return -ENOENT;
	}

	job->err = 0;
	err = stmk_nested(tx, step_body, job);
	if (err && job->err)
		err = job->err;
	/* Somebody else has finished the job, or destroyed it and left the name. */
	if (err == -ESTALE && (job->begun || job->name)) {
		job->done = true;
		err = 0;
	}
	/* By now the name may belong to another container. */
	if (!err && job->done && job->name && bound == job->ref)
		err = stmk_bind(tx, job->name, STMK_NULL);
	return err;
}

static int destroy(struct stmk_region *region, struct destruction *job)
{
	for (job->budget = DESTROY_BUDGET;;) {
		int err = stmk_run(region, STMK_AUTO, destroy_body, job);

		if (err == -ENOSPC && job->budget > 1) {
			job->budget /= 2;
			continue;
		}
		if (err || job->done)
			return err;
		job->begun = true;
	}
}

int stmk_container_destroy(struct stmk_region *region, stmk_ref container)
{
	struct destruction job = { .ref = container };

	return destroy(region, &job);
}

int stmk_container_unlink(struct stmk_region *region, const char *name)
{
	struct destruction job = { .name = name };

	return name ? destroy(region, &job) : -EINVAL;
}
