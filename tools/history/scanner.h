/* SPDX-License-Identifier: MIT */
/* Turns bytes, in any encoding that a script may have, into characters with positions. */
#ifndef HISTORY_SCANNER_H
#define HISTORY_SCANNER_H

#include "common/util.h"

/* These stand in for a character, and lie past Unicode's range. */
#define SCAN_END	0x110000
#define SCAN_INVALID	0x110001

enum encoding { ENCODING_UTF8, ENCODING_UTF16LE, ENCODING_UTF16BE, ENCODING_UTF32 };

struct scanner {
	const unsigned char *next, *end;
	enum encoding encoding;
	/* The current character. Typeset spaces, dashes and the like are mapped to ASCII. */
	uint32_t c;
	uint32_t line, column;
	bool after_cr;
};

/*
 * Detects the encoding, and moves to the first character. UTF-32 is detected only so that the
 * caller can refuse it.
 */
void scan_start(struct scanner *scanner, const void *data, size_t size);
void scan_next(struct scanner *scanner);
/* Writes @c as UTF-8, and returns the number of bytes, which is at most 4. */
size_t utf8_encode(uint32_t c, char *out);

#endif
