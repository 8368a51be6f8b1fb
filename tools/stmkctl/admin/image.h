/* SPDX-License-Identifier: MIT */
/* A region's contents as the frames of a dump. See Documentation/dump-format.rst. */
#ifndef STMKCTL_IMAGE_H
#define STMKCTL_IMAGE_H

#include <unistd.h>

#include "frame.h"
#include "progress.h"
#include "spec.h"

/*
 * The engine's heap has size classes, and each takes its memory a span at a time. In a full
 * region, an object may use a free cell of a larger class when its own class cannot get another
 * span. A restore puts every object in its own class, so it may need one more span for each
 * class than the original did. This is that much memory, and the first step by which a
 * restore grows its region.
 */
#define IMAGE_SLACK_BYTES	(256 * (uint64_t)getpagesize())

/* A dump has its frames in this order. */
enum frame_type {
	FRAME_REGION = 1,
	FRAME_OBJECTS,
	FRAME_GENERATIONS,
	FRAME_END,
};

/* These return 0, FILE_FAULT, or a negative errno from the region. */
/* image_write() gives -EAGAIN if writers needed the room that its snapshot held. */
int image_write(struct dump_file *dump, struct stmk_region *region, struct progress *progress);
int image_read_spec(struct dump_file *dump, struct spec *spec);
/*
 * Loads what follows the settings into @region, which must be new, and must be discarded after a
 * failure. If @region is NULL, the dump is only checked. @region ends with the size that it had,
 * unless that is too small and @dump->may_grow is set.
 */
int image_read(struct dump_file *dump, struct stmk_region *region, struct progress *progress);

#endif
