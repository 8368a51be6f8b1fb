// SPDX-License-Identifier: GPL-2.0
/* What the workloads on stmk have in common, outside the timed part. */
#include "bench.h"

#define CREATE_BATCH	4096

struct creation {
	stmk_ref *refs;
	size_t from;
	size_t to;
	size_t size;
	void (*fill)(void *object, size_t index);
};

struct stmk_region *region_open(void)
{
	unsigned int flags = options.setting == SETTING_MODEL ? STMK_O_LOCAL : 0;
	struct stmk_region *region;
	int err = stmk_open(NULL, STMK_O_CREAT | flags, NULL, &region);

	if (err)
		die("%s", stmk_strerror(err));
	return region;
}

struct stmk_stats region_stats(struct stmk_region *region)
{
	struct stmk_stats stats = {};
	int err = region ? stmk_stat(region, &stats, sizeof(stats)) : 0;

	if (err)
		die("stmk_stat: %s", stmk_strerror(err));
	return stats;
}

void must_run(struct subject *subject, unsigned int mode, stmk_body *body, void *arg)
{
	run_as(&(struct worker){ .subject = subject }, mode, body, arg);
}

static int create_body(struct stmk_tx *tx, void *arg)
{
	const struct creation *c = arg;
	stmk_ref unwanted;
	void *object;
	size_t i;

	for (i = c->from; i < c->to; i++) {
		object = stmk_alloc(tx, c->size, c->refs ? &c->refs[i] : &unwanted);
		if (object && c->fill)
			c->fill(object, i);
	}
	return 0;
}

/* @refs and @fill may be NULL. */
void objects_create(struct subject *subject, stmk_ref *refs, size_t count, size_t size,
		    void (*fill)(void *object, size_t index))
{
	struct creation c = { .refs = refs, .size = size, .fill = fill };

	for (; c.from < count; c.from = c.to) {
		c.to = count - c.from < CREATE_BATCH ? count : c.from + CREATE_BATCH;
		must_run(subject, STMK_RESTART, create_body, &c);
	}
}
