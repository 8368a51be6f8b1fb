// SPDX-License-Identifier: MIT
#include <stdbool.h>
#include <string.h>

#include "escape.h"

size_t utf8_decode(const char *text, size_t size, uint32_t *character)
{
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const unsigned char *bytes = (const unsigned char *)text;
	size_t length;
	uint32_t c;

	if (!size)
		return 0;
	c = bytes[0];
	if (c < 0x80) {
		*character = c;
		return 1;
	}
	length = c >= 0xf0 ? 4 : c >= 0xe0 ? 3 : 2;
	if (c < 0xc0 || c >= 0xf8 || length > size)
		return 0;
	c &= 0x7f >> length;
	for (size_t i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		c = c << 6 | (bytes[i] & 0x3f);
	}
	if (c < least[length] || c > 0x10ffff || (c >= 0xd800 && c <= 0xdfff))
		return 0;
	*character = c;
	return length;
}

/* Characters that move the cursor, break the line or turn the text around. */
static bool is_control(uint32_t c)
{
	return c < 0x20 || (c >= 0x7f && c < 0xa0) || (c >= 0x2028 && c <= 0x202e) ||
	       (c >= 0x2066 && c <= 0x2069);
}

static void put_visible(FILE *out, const char *text, bool dot)
{
	const char *backslash = dot ? "\\\\" : "\\";
	const char *end = text + strlen(text);

	while (text < end) {
		uint32_t c;
		size_t length = utf8_decode(text, end - text, &c);

		if (!length || is_control(c)) {
			/*
			 * Only the first byte is escaped here. Without it, the other bytes of a
			 * control character are not UTF-8, so later rounds escape them too.
			 */
			fprintf(out, "%sx%02x", backslash, (unsigned char)*text);
			length = 1;
		} else if (c == '\\') {
			fprintf(out, "%s%s", backslash, backslash);
		} else if (dot && c == '"') {
			fputs("\\\"", out);
		} else if (dot && c == '&') {
			fputs("&amp;", out);
		} else {
			fwrite(text, 1, length, out);
		}
		text += length;
	}
}

void put_text(FILE *out, const char *text)
{
	put_visible(out, text, false);
}

void put_dot(FILE *out, const char *text)
{
	put_visible(out, text, true);
}

void put_json(FILE *out, const char *text)
{
	const char *end = text + strlen(text);

	fputc('"', out);
	while (text < end) {
		uint32_t c;
		size_t length = utf8_decode(text, end - text, &c);

		if (!length)
			fprintf(out, "\\udc%02x", (unsigned char)*text);
		else if (is_control(c))
			fprintf(out, "\\u%04x", c);
		else if (c == '"' || c == '\\')
			fprintf(out, "\\%c", c);
		else
			fwrite(text, 1, length, out);
		text += length ?: 1;
	}
	fputc('"', out);
}
