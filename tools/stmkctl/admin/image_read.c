// SPDX-License-Identifier: MIT
/*
 * Reads a dump into a region. Anybody can write a file with correct checksums, so every field is
 * checked as well.
 */
#include <errno.h>
#include <inttypes.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "image.h"

#define SPEC_BYTES	24
#define RECORD_HEAD	12
#define END_BYTES	16
/* How many objects are restored in one commit. */
#define BATCH		256
/* A region has an index for every so many bytes of the largest size that it has ever had. */
#define BYTES_PER_INDEX	32

struct loader {
	struct dump_file *dump;
	struct stmk_region *region;
	struct stmk_restorer *restorer;
	struct progress *progress;
	uint64_t max_bytes;	/* the region's size */
	uint64_t added;		/* how much of that the restore has added */
	uint64_t largest;	/* the largest size that the region has had */
	uint64_t next_index;
	uint64_t next_span;
	struct stmk_write writes[BATCH];
	uint64_t refs[BATCH];	/* the refs that those writes create, which must be claimed first */
	uint32_t nr_writes;
	uint32_t nr_refs;
};

static int reject(struct dump_file *dump, const char *what)
{
	return dump_fault(dump, "the dump is malformed before byte %" PRIu64 ": %s", dump->offset,
			  what);
}

int image_read_spec(struct dump_file *dump, struct spec *spec)
{
	if (frame_read_start(dump) || frame_read(dump))
		return FILE_FAULT;
	if (dump->type != FRAME_REGION ||
	    (dump->len != SPEC_BYTES && dump->len != SPEC_BYTES + sizeof(uint64_t)))
		return reject(dump, "it does not start with the region's settings");
	spec->max_bytes = frame_take64(dump);
	spec->order = frame_take32(dump);
	spec->mode = frame_take32(dump);
	spec->uid = frame_take32(dump);
	spec->gid = frame_take32(dump);
	spec->max_held_bytes = dump->len > SPEC_BYTES ? frame_take64(dump) : 0;
	if (spec->max_bytes < STMK_REGION_MIN || spec->max_bytes > STMK_REGION_MAX ||
	    spec->order > STMK_REGION_UNORDERED || spec->mode > 0777 || !spec_may_hold(spec))
		return reject(dump, "no region can have these settings");
	return 0;
}

static bool is_ref(uint64_t ref)
{
	return (uint32_t)ref >= STMK_NAME_BUCKETS && ref >> 32 && ref >> 32 <= STMK_GENERATION_MAX;
}

static int take_object(struct loader *loader)
{
	struct stmk_write *write = &loader->writes[loader->nr_writes++];
	struct dump_file *dump = loader->dump;

	if (frame_left(dump) < RECORD_HEAD)
		return reject(dump, "a frame ends within an object");
	write->ref = frame_take64(dump);
	write->size = frame_take32(dump);
	if (!write->size || write->size > STMK_OBJECT_MAX || write->size > frame_left(dump))
		return reject(dump, "an object has a bad size");
	if (!is_ref(write->ref) && !STMK_IS_NAME_REF(write->ref))
		return reject(dump, "an object has a bad ref");
	if ((uint32_t)write->ref < loader->next_index)
		return reject(dump, "the objects are out of order");
	loader->next_index = (uint32_t)write->ref + 1ULL;
	write->data = (uintptr_t)frame_take(dump, write->size);
	write->op = is_ref(write->ref) ? STMK_OP_CREATE : STMK_OP_WRITE;
	if (write->op == STMK_OP_CREATE) {
		loader->refs[loader->nr_refs++] = write->ref;
		loader->progress->objects++;
		loader->progress->bytes += write->size;
	}
	return 0;
}

static int resize(struct loader *loader, uint64_t max_bytes)
{
	int err = stmk_resize(loader->region, max_bytes);

	loader->largest = MAX(loader->largest, max_bytes);
	return err == -EOPNOTSUPP ? -ENOSPC : err;
}

/*
 * Call when a step that needs @nr_indexes has given -ENOSPC. Returns 0 if the step is worth
 * taking again.
 *
 * If the dump's region was once larger, it may have used indexes that this one lacks. A region
 * keeps its indexes when it shrinks, so growing it for a moment is enough, and takes no room.
 */
static int make_room(struct loader *loader, uint64_t nr_indexes)
{
	uint64_t indexed = MIN(nr_indexes * BYTES_PER_INDEX, STMK_REGION_MAX);
	int err = -EBUSY;

	if (indexed > loader->largest)
		err = resize(loader, indexed) ?: resize(loader, loader->max_bytes);
	while (err == -EBUSY) {
		uint64_t step = MIN(loader->added ?: IMAGE_SLACK_BYTES,
				    STMK_REGION_MAX - loader->max_bytes);

		if (!loader->dump->may_grow || !step)
			return -ENOSPC;
		loader->added += step;
		loader->max_bytes += step;
		err = resize(loader, loader->max_bytes);
	}
	return err;
}

static int store_batch(struct loader *loader)
{
	for (;;) {
		int err = stmk_admin_restore(loader->restorer, loader->writes, loader->nr_writes,
					     loader->refs, loader->nr_refs);

		if (err != -ENOSPC)
			return err;
		err = make_room(loader, loader->next_index);
		if (err)
			return err;
	}
}

static int store_generation(struct loader *loader, uint64_t span, uint32_t generation)
{
	for (;;) {
		struct stmk_scan_args raise = { (uintptr_t)&generation, span, 1, 0 };
		int err = stmk_admin_call(loader->region, STMK_IOC_RAISE, &raise);

		if (err != -ENOSPC)
			return err;
		err = make_room(loader, (span + 1) * STMK_GENERATION_SPAN);
		if (err)
			return err;
	}
}

static int load_objects(struct loader *loader)
{
	int err = 0;

	while (frame_left(loader->dump) && !err) {
		loader->nr_writes = 0;
		loader->nr_refs = 0;
		while (frame_left(loader->dump) && loader->nr_writes < BATCH && !err)
			err = take_object(loader);
		if (!err && loader->region)
			err = store_batch(loader);
	}
	return err;
}

static int load_generations(struct loader *loader)
{
	struct dump_file *dump = loader->dump;
	uint32_t generation;
	int err = 0;

	if (dump->len % sizeof(generation))
		return reject(dump, "a frame ends within a generation");
	while (frame_left(dump) && !err) {
		generation = frame_take32(dump);
		if (generation > STMK_GENERATION_MAX)
			return reject(dump, "a generation is too high");
		if (loader->region)
			err = store_generation(loader, loader->next_span, generation);
		loader->next_span++;
	}
	return err;
}

static int check_end(struct loader *loader)
{
	struct dump_file *dump = loader->dump;

	if (dump->type != FRAME_END || dump->len != END_BYTES)
		return reject(dump, "a frame is out of place");
	if (frame_take64(dump) != loader->progress->objects ||
	    frame_take64(dump) != loader->progress->bytes)
		return reject(dump, "objects are missing");
	if (loader->next_span * STMK_GENERATION_SPAN < loader->next_index)
		return reject(dump, "generations are missing");
	return frame_read_end(dump);
}

static int load(struct loader *loader)
{
	struct dump_file *dump = loader->dump;
	int err = frame_read(dump);
	struct stat file;

	if (fstat(fileno(dump->file), &file) || !S_ISREG(file.st_mode))
		file.st_size = 0;
	while (!err && dump->type == FRAME_OBJECTS) {
		err = load_objects(loader);
		progress_step(loader->progress, dump->offset, file.st_size);
		err = err ?: frame_read(dump);
	}
	while (!err && dump->type == FRAME_GENERATIONS)
		err = load_generations(loader) ?: frame_read(dump);
	return err ?: check_end(loader);
}

int image_read(struct dump_file *dump, struct stmk_region *region, struct progress *progress)
{
	struct loader loader = { .dump = dump, .region = region, .progress = progress };
	int err = region ? stmk_admin_open_restorer(region, &loader.restorer) : 0;

	if (err)
		return err;
	loader.max_bytes = region ? stmk_admin_info(region)->max_bytes : 0;
	loader.largest = loader.max_bytes;
	err = load(&loader);
	if (region)
		stmk_admin_close_restorer(loader.restorer);
	return err;
}
