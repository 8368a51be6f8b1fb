/* SPDX-License-Identifier: MIT */
/* Prints text that users chose so that it stays text, whatever bytes it holds. */
#ifndef COMMON_ESCAPE_H
#define COMMON_ESCAPE_H

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* Decodes one character. Returns its length, or 0 if it is not UTF-8 or @size is 0. */
size_t utf8_decode(const char *text, size_t size, uint32_t *character);

/* For a terminal: controls and bytes that are not UTF-8 become \xNN, and \ is doubled. */
void put_text(FILE *out, const char *text);
/*
 * Prints a JSON string with its quotes, for json.c. A byte that is not UTF-8 becomes the lone
 * surrogate \udcNN, from which a reader can get the byte back.
 */
void put_json(FILE *out, const char *text);
/* Prints the inside of a quoted DOT string, so that Graphviz draws what put_text() prints. */
void put_dot(FILE *out, const char *text);

#endif
