// SPDX-License-Identifier: MIT
/* Destroying a container of any kind, in steps. */
#include "container.h"

/*
 * How many objects one step frees. Even a free takes room until it is collected, and a full region
 * has only a small reserve for that.
 */
#define DESTROY_BUDGET 256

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
	ret = stmk__container_check(&copy);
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
