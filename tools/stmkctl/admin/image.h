/* SPDX-License-Identifier: MIT */
/* A region's contents as the frames of a dump. See Documentation/dump-format.rst. */
#ifndef STMKCTL_IMAGE_H
#define STMKCTL_IMAGE_H

#include <unistd.h>

#include "frame.h"
#include "progress.h"
#include "spec.h"

/*
 * In a full region an object may borrow a cell of a larger class, and so spare its own class
 * a span. A restore does not pack so tightly, and may need this much more: a span for each.
 */
#define IMAGE_SLACK_BYTES	(256 * (uint64_t)getpagesize())

/* In the order in which they come. */
enum frame_type {
	FRAME_REGION = 1,
	FRAME_OBJECTS,
	FRAME_GENERATIONS,
	FRAME_END,
};

/* Each gives 0, FILE_FAULT, or a negative errno from the region. */
int image_write(struct dump_file *dump, struct stmk_region *region, struct progress *progress);
int image_read_spec(struct dump_file *dump, struct spec *spec);
/* Puts the rest into a new @region, which is of no use after a failure. NULL only checks it. */
int image_read(struct dump_file *dump, struct stmk_region *region, struct progress *progress);

#endif
