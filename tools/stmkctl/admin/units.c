// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <errno.h>
#include <grp.h>
#include <linux/stmk_admin.h>
#include <pwd.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "history/script.h"
#include "units.h"

static const char prefixes[] = "KMGTPE";

static const char *const cause_names[] = {
	[STMK_CAUSE_READ]	 = "read",
	[STMK_CAUSE_OVERTAKEN]	 = "overtaken",
	[STMK_CAUSE_LOST_UPDATE] = "lost-update",
	[STMK_CAUSE_CYCLE]	 = "cycle",
	[STMK_CAUSE_BUDGET]	 = "budget",
	[STMK_CAUSE_GONE]	 = "gone",
	[STMK_CAUSE_DOOMED]	 = "doomed",
};

static __printf(1, 2) struct word word(const char *format, ...)
{
	struct word word;
	va_list args;

	va_start(args, format);
	vsnprintf(word.text, sizeof(word.text), format, args);
	va_end(args);
	return word;
}

struct word bytes_word(uint64_t bytes)
{
	const char *prefix = prefixes;
	double size = bytes / 1024.0;

	if (bytes < 1024)
		return word("%" PRIu64 "B", bytes);
	for (; size >= 1023.95; size /= 1024)
		prefix++;
	return word("%.1f%c", size, *prefix);
}

struct word age_word(uint64_t ns)
{
	uint64_t s = ns / NSEC_PER_SEC;

	if (s < 60)
		return word("%" PRIu64 ".%us", s, (unsigned int)(ns / (NSEC_PER_SEC / 10) % 10));
	if (s < 3600)
		return word("%" PRIu64 "m%02" PRIu64 "s", s / 60, s % 60);
	return word("%" PRIu64 "h%02" PRIu64 "m", s / 3600, s / 60 % 60);
}

/*
 * Falls back on @number if there is no name, or if the name is too long or has spaces, quotes or
 * unprintable characters, which would break the columns of a table.
 */
static struct word name_or_number(const char *name, uint32_t number)
{
	size_t len = 0;

	while (name && isgraph((unsigned char)name[len]) && !strchr("\"\\", name[len]))
		len++;
	return len && !name[len] && len < sizeof(struct word) ? word("%s", name) :
								word("%u", number);
}

struct word user_word(uint32_t uid)
{
	const struct passwd *user = getpwuid(uid);

	return name_or_number(user ? user->pw_name : NULL, uid);
}

struct word group_word(uint32_t gid)
{
	const struct group *group = getgrgid(gid);

	return name_or_number(group ? group->gr_name : NULL, gid);
}

struct word order_word(uint32_t order)
{
	return name_or_number(order < NR_ORDERS ? order_names[order] : NULL, order);
}

struct word mode_word(uint32_t mode)
{
	return name_or_number(mode < NR_MODES ? mode_names[mode] : NULL, mode);
}

struct word cause_word(uint32_t cause)
{
	return name_or_number(cause < ARRAY_SIZE(cause_names) ? cause_names[cause] : NULL, cause);
}

bool parse_number(const char *text, int base, uint64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, base);
	return isxdigit((unsigned char)*text) && !*end && !errno;
}

bool parse_decimal(const char *text, double *number, const char **rest)
{
	char *end;

	*number = strtod(text, &end);
	*rest = end;
	return end != text && end == text + strspn(text, "0123456789.");
}

bool parse_bytes(const char *text, uint64_t *bytes)
{
	const char *rest, *prefix;
	double size;

	if (!parse_decimal(text, &size, &rest))
		return false;
	if (!*rest)
		return parse_number(text, 10, bytes);
	rest += *rest == ' ';
	prefix = *rest ? strchr(prefixes, toupper((unsigned char)*rest)) : NULL;
	/* "G" and "GiB" are accepted. "GB" is not, since it may mean 10^9 or 2^30 bytes. */
	if (!prefix || (rest[1] && strcasecmp(rest + 1, "iB")))
		return false;
	size *= 1024ULL << 10 * (prefix - prefixes);
	*bytes = size < 0x1p64 ? (uint64_t)size : UINT64_MAX;
	return true;
}

uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NSEC_PER_SEC + now.tv_nsec;
}
