// SPDX-License-Identifier: MIT
#include "image.h"
#include "snapshot.h"

/* A frame of objects is written out as soon as it has grown to this size. */
#define FRAME_BYTES	(1U << 20)
#define SCAN_BATCH	512

static int write_spec(struct dump_file *dump, struct stmk_region *region)
{
	struct spec spec;
	int err = spec_of(region, &spec);

	if (err)
		return err;
	frame_put64(dump, spec.max_bytes);
	frame_put32(dump, spec.order);
	frame_put32(dump, spec.mode);
	frame_put32(dump, spec.uid);
	frame_put32(dump, spec.gid);
	/* Without this, the first release can read the dump too. */
	if (spec.max_held_bytes)
		frame_put64(dump, spec.max_held_bytes);
	return frame_write(dump, FRAME_REGION);
}

static int put_object(struct dump_file *dump, struct snapshot *snapshot, uint64_t ref,
		      struct progress *progress)
{
	const void *data;
	uint32_t size;
	int err = snapshot_read(snapshot, ref, &data, &size);

	if (err || !size)
		return err;
	frame_put64(dump, ref);
	frame_put32(dump, size);
	frame_put(dump, data, size);
	if (!STMK_IS_NAME_REF(ref)) {
		progress->objects++;
		progress->bytes += size;
	}
	return 0;
}

static int write_objects(struct dump_file *dump, struct stmk_region *region,
			 struct snapshot *snapshot, struct progress *progress)
{
	uint64_t refs[SCAN_BATCH];
	struct stmk_scan_args scan = { .records = (uintptr_t)refs };
	struct stmk_stats stats;
	int err = stmk_stat(region, &stats, sizeof(stats));

	while (!err) {
		scan.count = SCAN_BATCH;
		err = stmk_admin_call(region, STMK_IOC_REFS, &scan);
		for (uint32_t i = 0; i < scan.count && !err; i++) {
			err = put_object(dump, snapshot, refs[i], progress);
			if (err || dump->len < FRAME_BYTES)
				continue;
			err = frame_write(dump, FRAME_OBJECTS);
			progress_step(progress, progress->objects, stats.objects);
		}
		if (!scan.next)
			break;
	}
	/* Once the snapshot is revoked, the scan may miss objects that it had. */
	err = err ?: snapshot_check(snapshot);
	return err ?: dump->len ? frame_write(dump, FRAME_OBJECTS) : 0;
}

/*
 * The generations are read after the snapshot, and not as part of it. That is safe because they
 * only rise: they are at least as high as that of any ref that the snapshot can contain.
 */
static int write_generations(struct dump_file *dump, struct stmk_region *region)
{
	uint32_t generations[SCAN_BATCH];
	struct stmk_scan_args scan = { .records = (uintptr_t)generations };
	int err;

	do {
		scan.count = SCAN_BATCH;
		err = stmk_admin_call(region, STMK_IOC_GENERATIONS, &scan);
		for (uint32_t i = 0; i < scan.count && !err; i++)
			frame_put32(dump, generations[i]);
		err = err ?: frame_write(dump, FRAME_GENERATIONS);
	} while (!err && scan.next);
	return err;
}

int image_write(struct dump_file *dump, struct stmk_region *region, struct progress *progress)
{
	struct snapshot snapshot;
	int err = snapshot_begin_yielding(&snapshot, region, dump->patience);

	err = err ?: frame_write_start(dump);
	err = err ?: write_spec(dump, region);
	err = err ?: write_objects(dump, region, &snapshot, progress);
	snapshot_end(&snapshot);
	err = err ?: write_generations(dump, region);
	if (err)
		return err;
	frame_put64(dump, progress->objects);
	frame_put64(dump, progress->bytes);
	return frame_write(dump, FRAME_END);
}
