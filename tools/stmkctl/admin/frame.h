/* SPDX-License-Identifier: MIT */
/* A dump's envelope: magic, version, frames and checksums. See Documentation/dump-format.rst. */
#ifndef STMKCTL_FRAME_H
#define STMKCTL_FRAME_H

#include <stdio.h>

#include "common/util.h"

#define FRAME_MAX	(32U << 20)

/*
 * Functions on dumps return 0, a negative errno from the region, or this value. It means that
 * the trouble is with the file, and that dump_file.fault describes it.
 */
#define FILE_FAULT	1

/* A dump that is being read or written. To start, set @file and leave the rest zero. */
struct dump_file {
	FILE *file;
	uint64_t offset;
	uint32_t crc;
	char *fault;
	unsigned int patience;	/* for image_write(): see snapshot_begin_yielding() */
	bool may_grow;		/* for image_read(): it may leave the region larger */

	uint32_t type;		/* of the frame that was read last */
	unsigned char *payload;
	size_t len;
	size_t room;
	size_t taken;		/* how much of the payload frame_take() has consumed */
};

void dump_file_free(struct dump_file *dump);
/* Stores the message in @dump->fault, and returns FILE_FAULT. */
int dump_fault(struct dump_file *dump, const char *format, ...) __printf(2, 3);

/* These return 0 or FILE_FAULT. */
int frame_write_start(struct dump_file *dump);
/* Writes all that frame_put() has gathered since the last frame, as a frame of @type. */
int frame_write(struct dump_file *dump, uint32_t type);
int frame_read_start(struct dump_file *dump);
int frame_read(struct dump_file *dump);
int frame_read_end(struct dump_file *dump);

void frame_put(struct dump_file *dump, const void *data, size_t size);
void frame_put32(struct dump_file *dump, uint32_t value);
void frame_put64(struct dump_file *dump, uint64_t value);

/* These consume the payload from the front. The caller must check frame_left() first. */
const void *frame_take(struct dump_file *dump, size_t size);
uint32_t frame_take32(struct dump_file *dump);
uint64_t frame_take64(struct dump_file *dump);

static inline size_t frame_left(const struct dump_file *dump)
{
	return dump->len - dump->taken;
}

#endif
