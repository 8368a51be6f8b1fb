/* SPDX-License-Identifier: MIT */
/* Prints text that users chose so that it stays text, whatever bytes it holds. */
#ifndef COMMON_ESCAPE_H
#define COMMON_ESCAPE_H

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* Decodes one character, and gives its length: 0 if it is not UTF-8 or @size is 0. */
size_t utf8_decode(const char *text, size_t size, uint32_t *character);

/* For a terminal: controls and bytes that are not UTF-8 become \xNN, and \ is doubled. */
void put_text(FILE *out, const char *text);
/* A JSON string, with its quotes. A byte that is not UTF-8 becomes the lone surrogate \udcNN. */
void put_json(FILE *out, const char *text);
/* The inside of a quoted DOT string, which Graphviz draws as put_text() prints it. */
void put_dot(FILE *out, const char *text);

#endif
