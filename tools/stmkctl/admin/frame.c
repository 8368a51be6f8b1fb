// SPDX-License-Identifier: MIT
#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "frame.h"

#define VERSION 1

/*
 * No text file starts with these bytes. They are also changed by a transfer that converts line
 * ends or clears the eighth bit, so that such damage is noticed at once.
 */
static const char magic[] = { '\x89', 's', 't', 'm', 'k', '\r', '\n', '\x1a' };

void dump_file_free(struct dump_file *dump)
{
	free(dump->payload);
	free(dump->fault);
}

int dump_fault(struct dump_file *dump, const char *format, ...)
{
	va_list args;

	free(dump->fault);
	va_start(args, format);
	dump->fault = xvasprintf(format, args);
	va_end(args);
	return FILE_FAULT;
}

static void make_room(struct dump_file *dump, size_t size)
{
	if (size <= dump->room && dump->payload)
		return;
	dump->room = size > 2 * dump->room ? size : 2 * dump->room;
	dump->payload = xreallocarray(dump->payload, dump->room, 1);
}

/*
 * Each frame's checksum covers the whole file up to that point, so a reader also notices frames
 * that were lost or swapped. The checksums themselves are not @summed.
 */
static int write_bytes(struct dump_file *dump, const void *data, size_t size, bool summed)
{
	if (fwrite(data, 1, size, dump->file) != size)
		return dump_fault(dump, "%s", strerror(errno));
	if (summed)
		dump->crc = crc32(dump->crc, data, size);
	dump->offset += size;
	return 0;
}

int frame_write_start(struct dump_file *dump)
{
	uint32_t version = htole32(VERSION);

	make_room(dump, 0);
	return write_bytes(dump, magic, sizeof(magic), true) ?:
	       write_bytes(dump, &version, sizeof(version), true);
}

int frame_write(struct dump_file *dump, uint32_t type)
{
	uint32_t head[] = { htole32(type), htole32(dump->len) }, crc;

	if (write_bytes(dump, head, sizeof(head), true) ||
	    write_bytes(dump, dump->payload, dump->len, true))
		return FILE_FAULT;
	dump->len = 0;
	crc = htole32(dump->crc);
	return write_bytes(dump, &crc, sizeof(crc), false);
}

static int read_bytes(struct dump_file *dump, void *data, size_t size, bool summed)
{
	size_t got = fread(data, 1, size, dump->file);

	dump->offset += got;
	if (ferror(dump->file))
		return dump_fault(dump, "%s", strerror(errno));
	if (got < size)
		return dump_fault(dump, "the dump is cut short at byte %" PRIu64 ": copy it again",
				  dump->offset);
	if (summed)
		dump->crc = crc32(dump->crc, data, size);
	return 0;
}

static const char *unpacker_for(const char *start)
{
	if (!memcmp(start, "\x1f\x8b", 2))
		return "zcat";
	if (!memcmp(start, "\x28\xb5\x2f\xfd", 4))
		return "zstdcat";
	return !memcmp(start + 1, "7zXZ", 4) ? "xzcat" : NULL;
}

int frame_read_start(struct dump_file *dump)
{
	char start[sizeof(magic)] = {};
	int err = read_bytes(dump, start, sizeof(start), true);
	uint32_t version;

	if (ferror(dump->file))
		return err;
	if (!dump->offset)
		return dump_fault(dump, "it is empty, and no dump");
	if (unpacker_for(start))
		return dump_fault(dump,
				  "it is compressed: pipe it through %s, and give - as the file",
				  unpacker_for(start));
	if (memcmp(start, magic, dump->offset))
		return dump_fault(dump, "it is not from 'stmkctl dump', or was copied as text");
	if (err || read_bytes(dump, &version, sizeof(version), true))
		return FILE_FAULT;
	if (le32toh(version) != VERSION)
		return dump_fault(dump,
				  "the dump has format %u: it needs a later stmkctl, or is damaged",
				  le32toh(version));
	return 0;
}

int frame_read(struct dump_file *dump)
{
	uint64_t start = dump->offset;
	uint32_t head[2], crc;

	if (read_bytes(dump, head, sizeof(head), true))
		return FILE_FAULT;
	dump->type = le32toh(head[0]);
	dump->len = le32toh(head[1]);
	dump->taken = 0;
	if (dump->len <= FRAME_MAX) {
		make_room(dump, dump->len);
		if (read_bytes(dump, dump->payload, dump->len, true) ||
		    read_bytes(dump, &crc, sizeof(crc), false))
			return FILE_FAULT;
		if (le32toh(crc) == dump->crc)
			return 0;
	}
	return dump_fault(dump, "the dump is damaged within bytes %" PRIu64 " to %" PRIu64
			  ": use another copy", start, dump->offset - 1);
}

int frame_read_end(struct dump_file *dump)
{
	if (getc(dump->file) != EOF)
		return dump_fault(dump, "the dump ends at byte %" PRIu64 ", but the file goes on",
				  dump->offset);
	return ferror(dump->file) ? dump_fault(dump, "%s", strerror(errno)) : 0;
}

void frame_put(struct dump_file *dump, const void *data, size_t size)
{
	make_room(dump, dump->len + size);
	memcpy(dump->payload + dump->len, data, size);
	dump->len += size;
}

void frame_put32(struct dump_file *dump, uint32_t value)
{
	value = htole32(value);
	frame_put(dump, &value, sizeof(value));
}

void frame_put64(struct dump_file *dump, uint64_t value)
{
	value = htole64(value);
	frame_put(dump, &value, sizeof(value));
}

const void *frame_take(struct dump_file *dump, size_t size)
{
	dump->taken += size;
	return dump->payload + dump->taken - size;
}

uint32_t frame_take32(struct dump_file *dump)
{
	uint32_t value;

	memcpy(&value, frame_take(dump, sizeof(value)), sizeof(value));
	return le32toh(value);
}

uint64_t frame_take64(struct dump_file *dump)
{
	uint64_t value;

	memcpy(&value, frame_take(dump, sizeof(value)), sizeof(value));
	return le64toh(value);
}
