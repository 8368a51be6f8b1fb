/* SPDX-License-Identifier: MIT */
/*
 * The writer of all JSON. It prints one object on one line, and supplies the commas,
 * quotes and escapes:
 *
 *	struct json json = json_start(stdout);
 *
 *	json_string(&json, "name", name);
 *	json_open_array(&json, "sizes");
 *	json_uint(&json, NULL, size);
 *	json_close(&json);
 *	json_finish(&json);
 *
 * Each @key names a member of the innermost open object. Within an array it is NULL.
 */
#ifndef COMMON_JSON_H
#define COMMON_JSON_H

#include <stdio.h>

#include "util.h"

#define JSON_MAX_DEPTH 8

struct json {
	FILE *out;
	char closers[JSON_MAX_DEPTH];	/* the bracket that ends each open object or array */
	unsigned int depth;
	bool needs_comma;
};

struct json json_start(FILE *out);
void json_finish(struct json *json);

void json_open_object(struct json *json, const char *key);
void json_open_array(struct json *json, const char *key);
/* Closes the innermost object or array. */
void json_close(struct json *json);

/* @text may hold any bytes, which put_json() escapes. NULL is written as null. */
void json_string(struct json *json, const char *key, const char *text);
/* Writes a string that is made as by printf(). */
void json_format(struct json *json, const char *key, const char *format, ...) __printf(3, 4);
/* Writes a string with two hexadecimal digits for each byte. */
void json_hex(struct json *json, const char *key, const void *data, size_t size);
void json_uint(struct json *json, const char *key, uint64_t value);
/* Writes the finite @value with @decimals digits after the point. */
void json_fixed(struct json *json, const char *key, double value, int decimals);
void json_bool(struct json *json, const char *key, bool value);
void json_null(struct json *json, const char *key);

#endif
