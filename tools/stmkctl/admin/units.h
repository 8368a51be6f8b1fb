/* SPDX-License-Identifier: MIT */
/* Sizes, times, users and the engine's numbers, as people read and type them. */
#ifndef STMKCTL_UNITS_H
#define STMKCTL_UNITS_H

#include <inttypes.h>
#include <stdbool.h>

#define NSEC_PER_SEC	1000000000ULL
/* Refs are past what a JSON number holds exactly, so they are strings there too. */
#define REF_FORMAT	"0x%" PRIx64

/* Returned by value, so that one printf() can take several. */
struct word {
	char text[40];
};

struct word bytes_word(uint64_t bytes);
struct word age_word(uint64_t ns);
struct word user_word(uint32_t uid);
struct word group_word(uint32_t gid);
/* These give the number itself if only a later module knows it. */
struct word order_word(uint32_t order);
struct word mode_word(uint32_t mode);
struct word cause_word(uint32_t cause);

/* Each takes all of @text or fails. In base 16, a 0x is optional. */
bool parse_number(const char *text, int base, uint64_t *number);
/* Digits, with a fraction or not. @rest is where they end. */
bool parse_decimal(const char *text, double *number, const char **rest);
/* 65536, 64K, 1.5GiB */
bool parse_bytes(const char *text, uint64_t *bytes);

uint64_t now_ns(void);

#endif
