// SPDX-License-Identifier: MIT
#include <string.h>

#include "common/escape.h"
#include "scanner.h"

#define BYTE_ORDER_MARK 0xfeff

static enum encoding detect(const unsigned char *data, size_t size)
{
	if (size >= 4 && (!memcmp(data, "\xff\xfe\0\0", 4) || !memcmp(data, "\0\0\xfe\xff", 4)))
		return ENCODING_UTF32;
	if (size < 2)
		return ENCODING_UTF8;
	/*
	 * UTF-16 can be recognised even without a byte order mark: a script starts with an ASCII
	 * character, so one of its first two bytes is zero.
	 */
	if (!memcmp(data, "\xff\xfe", 2) || (data[0] && !data[1]))
		return ENCODING_UTF16LE;
	if (!memcmp(data, "\xfe\xff", 2) || (!data[0] && data[1]))
		return ENCODING_UTF16BE;
	return ENCODING_UTF8;
}

static uint32_t peek_unit(const struct scanner *s)
{
	if (s->end - s->next < 2)
		return SCAN_INVALID;
	if (s->encoding == ENCODING_UTF16LE)
		return s->next[1] << 8 | s->next[0];
	return s->next[0] << 8 | s->next[1];
}

static uint32_t take_utf16(struct scanner *s)
{
	uint32_t high = peek_unit(s), low;

	s->next += high == SCAN_INVALID ? 1 : 2;
	if (high < 0xd800 || high > 0xdfff)
		return high;
	low = peek_unit(s);
	if (high > 0xdbff || low < 0xdc00 || low > 0xdfff)
		return SCAN_INVALID;
	s->next += 2;
	return 0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00);
}

static uint32_t take(struct scanner *s)
{
	uint32_t c = SCAN_INVALID;

	if (s->next == s->end)
		return SCAN_END;
	if (s->encoding != ENCODING_UTF8)
		return take_utf16(s);
	s->next += utf8_decode((const char *)s->next, s->end - s->next, &c) ?: 1;
	return c;
}

/*
 * Skips invisible characters: zero-width spaces, and byte order marks, which also appear in the
 * middle of files that were concatenated.
 */
static uint32_t take_visible(struct scanner *s)
{
	uint32_t c;

	do {
		c = take(s);
	} while (c == BYTE_ORDER_MARK || c == 0x200b);
	return c;
}

/* Maps the spaces, line ends, dashes, primes and subscripts of a typeset paper to ASCII. */
static uint32_t plain(uint32_t c)
{
	switch (c) {
	case '\t':
	case '\v':
	case '\f':
	case 0xa0:
	case 0x2000 ... 0x200a:
	case 0x202f:
	case 0x205f:
	case 0x3000:
		return ' ';
	case '\r':
	case 0x85:
	case 0x2028:
	case 0x2029:
		return '\n';
	case 0x2010 ... 0x2013:
	case 0x2212:
		return '-';
	case 0x2019:
	case 0x2032:
		return '\'';
	case 0x2080 ... 0x2089:
		return '0' + c - 0x2080;
	}
	return c;
}

void scan_next(struct scanner *s)
{
	uint32_t c;

	if (s->c == '\n') {
		s->line++;
		s->column = 0;
	}
	c = take_visible(s);
	if (c == '\n' && s->after_cr)
		c = take_visible(s);
	s->after_cr = c == '\r';
	s->c = plain(c);
	s->column++;
}

void scan_start(struct scanner *s, const void *data, size_t size)
{
	*s = (struct scanner){ .next = data, .encoding = detect(data, size), .line = 1 };
	s->end = size ? s->next + size : s->next;
	scan_next(s);
}

size_t utf8_encode(uint32_t c, char *out)
{
	static const unsigned char lead[] = { 0, 0, 0xc0, 0xe0, 0xf0 };
	size_t length = c < 0x80 ? 1 : c < 0x800 ? 2 : c < 0x10000 ? 3 : 4;

	for (size_t i = length - 1; i; i--, c >>= 6)
		out[i] = 0x80 | (c & 0x3f);
	out[0] = lead[length] | c;
	return length;
}
