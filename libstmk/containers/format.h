/* SPDX-License-Identifier: MIT */
/*
 * The containers' stored format. Processes of any word size, with any build of the
 * library, share it: a change to this file needs a new CONTAINER_VERSION, and the
 * old one must stay usable.
 *
 * Fields have fixed widths and natural alignment, so that no ABI pads them.
 */
#ifndef STMK_CONTAINERS_FORMAT_H
#define STMK_CONTAINERS_FORMAT_H

#include <assert.h>
#include <stdint.h>

#include <stmk.h>

#define CONTAINER_VERSION	1

#define HASH_MAGIC		0x68736168	/* "hash" */
#define HASH_DIRECTORY_MAGIC	0x72696468	/* "hdir" */
#define HASH_BUCKET_MAGIC	0x6b756268	/* "hbuk" */
#define MAP_MAGIC		0x70616d6f	/* "omap" */
#define MAP_NODE_MAGIC		0x646f6e6f	/* "onod" */
#define QUEUE_MAGIC		0x75657571	/* "queu" */
#define QUEUE_HEAD_MAGIC	0x64656871	/* "qhed" */
#define QUEUE_TAIL_MAGIC	0x6c617471	/* "qtal" */
#define QUEUE_CELL_MAGIC	0x6c656371	/* "qcel" */

/* What a container's ref names. Every call reads it, so only destruction writes it. */
struct container {
	uint32_t magic;
	uint16_t version;
	uint16_t dying;		/* destruction has begun, and a map's nodes may hold stale refs */
	union {
		struct {
			stmk_ref top;
			uint64_t seed[2];
		} hash;
		struct {
			stmk_ref top;
		} map;
		struct {
			stmk_ref head;
			stmk_ref tail;
			uint64_t capacity;
		} queue;
	};
};

static_assert(sizeof(struct container) == 32, "stored format");

/*
 * A string is a key or a value. Up to STRING_INLINE_MAX bytes lie in its field, padded
 * with zeros to a multiple of 8. A longer one is an object, and its field holds this.
 */
#define STRING_INLINE_MAX 128

struct long_string {
	stmk_ref ref;
	uint64_t size;
};

static_assert(sizeof(struct long_string) == 16, "stored format");

/*
 * The hash map is a trie over positions. An item's position is its key's SipHash-1-3,
 * with the low HASH_SERIAL_BITS replaced by a number that tells equal hashes apart.
 */
#define HASH_SERIAL_BITS	8
#define HASH_TOP_BITS		6
#define HASH_LEVEL_BITS		4
#define HASH_DEPTH_MAX		13	/* of a bucket; the top node's is 0 */
#define HASH_BUCKET_MAX		24	/* entries */

/* A directory goes on with its children's refs; a bucket, with entries by position. */
struct hash_node {
	uint32_t magic;
	uint8_t depth;
	uint8_t count;		/* of children or entries */
	uint16_t size;		/* of the whole node */
	uint64_t first;		/* the least position that belongs here */
};

/* The value's field follows, then the key's. */
struct hash_entry {
	uint64_t position;
	uint32_t key_size;
	uint32_t value_size;
};

static_assert(sizeof(struct hash_node) == 16 && sizeof(struct hash_entry) == 16, "stored format");

/*
 * The ordered map is a B+tree of slotted nodes. Tags grow from the front, in key order,
 * and records from the back. A record is a value's field, then a key, padded to 8.
 *
 * In a branch each value is a child's ref, and its key is a lower bound for that child.
 * The first child needs no bound, so its key counts for nothing.
 */
#define MAP_NODE_SIZE		1984
#define MAP_PREFIX_MAX		48
#define MAP_LEVEL_MAX		31
#define MAP_LONG_VALUE		0xff

struct map_tag {
	uint32_t head;		/* the key's 4 bytes after the prefix, as a big-endian number */
	uint16_t key_size;
	uint8_t value_size;	/* or MAP_LONG_VALUE */
	uint8_t offset;		/* of the record in the node, in units of 8 bytes */
};

struct map_node {
	uint32_t magic;
	uint8_t level;		/* 0 for a leaf */
	uint8_t prefix_size;
	uint16_t count;
	uint16_t heap;		/* offset of the lowest record */
	uint16_t used;		/* bytes of tags and live records */
	uint32_t reserved;
	uint8_t prefix[MAP_PREFIX_MAX];	/* which every key begins with */
	struct map_tag tag[(MAP_NODE_SIZE - 16 - MAP_PREFIX_MAX) / 8];
};

static_assert(sizeof(struct map_tag) == 8 && sizeof(struct map_node) == MAP_NODE_SIZE,
	      "stored format");

/* The queue is a list of cells. The last is empty: it waits for the next push. */
struct queue_end {
	uint32_t magic;
	uint32_t reserved;
	stmk_ref cell;
	uint64_t count;		/* of pops at the head, of pushes at the tail */
	uint64_t pops_seen;	/* tail: the head's count when a push last looked */
};

/* Unless the cell is empty, its value's field follows. */
struct queue_cell {
	uint32_t magic;
	uint32_t value_size;
	stmk_ref next;		/* STMK_NULL in the empty cell */
	uint64_t number;	/* of pushes before it */
};

static_assert(sizeof(struct queue_end) == 32 && sizeof(struct queue_cell) == 24, "stored format");

#endif /* STMK_CONTAINERS_FORMAT_H */
