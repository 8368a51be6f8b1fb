// SPDX-License-Identifier: MIT
#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>

#include "escape.h"
#include "json.h"

static void start_value(struct json *json, const char *key)
{
	if (json->needs_comma)
		fputc(',', json->out);
	json->needs_comma = true;
	if (key) {
		put_json(json->out, key);
		fputc(':', json->out);
	}
}

static void open_bracket(struct json *json, const char *key, char opener, char closer)
{
	assert(json->depth < JSON_MAX_DEPTH);
	start_value(json, key);
	fputc(opener, json->out);
	json->closers[json->depth++] = closer;
	json->needs_comma = false;
}

void json_open_object(struct json *json, const char *key)
{
	open_bracket(json, key, '{', '}');
}

void json_open_array(struct json *json, const char *key)
{
	open_bracket(json, key, '[', ']');
}

void json_close(struct json *json)
{
	assert(json->depth);
	fputc(json->closers[--json->depth], json->out);
	json->needs_comma = true;
}

struct json json_start(FILE *out)
{
	struct json json = { .out = out };

	json_open_object(&json, NULL);
	return json;
}

void json_finish(struct json *json)
{
	assert(json->depth == 1);
	json_close(json);
	fputc('\n', json->out);
}

void json_null(struct json *json, const char *key)
{
	start_value(json, key);
	fputs("null", json->out);
}

void json_string(struct json *json, const char *key, const char *text)
{
	if (!text) {
		json_null(json, key);
		return;
	}
	start_value(json, key);
	put_json(json->out, text);
}

void json_format(struct json *json, const char *key, const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	text = xvasprintf(format, args);
	va_end(args);
	json_string(json, key, text);
	free(text);
}

void json_hex(struct json *json, const char *key, const void *data, size_t size)
{
	const unsigned char *bytes = data;

	start_value(json, key);
	fputc('"', json->out);
	for (size_t i = 0; i < size; i++)
		fprintf(json->out, "%02x", bytes[i]);
	fputc('"', json->out);
}

void json_uint(struct json *json, const char *key, uint64_t value)
{
	start_value(json, key);
	fprintf(json->out, "%" PRIu64, value);
}

void json_fixed(struct json *json, const char *key, double value, int decimals)
{
	start_value(json, key);
	fprintf(json->out, "%.*f", decimals, value);
}

void json_bool(struct json *json, const char *key, bool value)
{
	start_value(json, key);
	fputs(value ? "true" : "false", json->out);
}
