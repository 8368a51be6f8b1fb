/* SPDX-License-Identifier: MIT */
/* Sizes, times, users and the engine's numbers, as people read and type them. */
#ifndef STMKCTL_UNITS_H
#define STMKCTL_UNITS_H

#include <inttypes.h>
#include <stdbool.h>

#define NSEC_PER_SEC	1000000000ULL
/* Many JSON parsers cannot hold a 64-bit number exactly, so refs are strings in JSON too. */
#define REF_FORMAT	"0x%" PRIx64

/* Returned by value, so that one printf() can take several. */
struct word {
	char text[40];
};

struct word bytes_word(uint64_t bytes);
struct word age_word(uint64_t ns);
struct word user_word(uint32_t uid);
struct word group_word(uint32_t gid);
/* A newer module may report a value that has no name here. These then return its number. */
struct word order_word(uint32_t order);
struct word mode_word(uint32_t mode);
struct word cause_word(uint32_t cause);

/*
 * The parsers return false for bad text. This one needs all of @text; in base 16, 0x is
 * optional.
 */
bool parse_number(const char *text, int base, uint64_t *number);
/* Parses digits with an optional fraction, and points @rest at what follows them. */
bool parse_decimal(const char *text, double *number, const char **rest);
/* Parses a size such as 65536, 64K or 1.5GiB. */
bool parse_bytes(const char *text, uint64_t *bytes);

uint64_t now_ns(void);

#endif
