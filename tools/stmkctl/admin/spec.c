// SPDX-License-Identifier: MIT
#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "history/script.h"
#include "spec.h"
#include "units.h"

static bool parse_id(const char *text, uint32_t *id)
{
	uint64_t number;

	if (!parse_number(text, 10, &number) || number >= UNSET)
		return false;
	*id = number;
	return true;
}

/* USER, USER:GROUP or :GROUP */
static int take_owner(struct spec *spec, const struct command *command, const char *text)
{
	const char *colon = strchrnul(text, ':');
	char *name = xasprintf("%.*s", (int)(colon - text), text);
	const struct passwd *user = getpwnam(name);
	const struct group *group;
	int status = STATUS_OK;

	if (user)
		spec->uid = user->pw_uid;
	else if (*text != ':' && !parse_id(name, &spec->uid))
		status = usage_error(command, "there is no user '%s'", name);
	free(name);
	if (status || !*colon)
		return status;
	group = getgrnam(colon + 1);
	if (group)
		spec->gid = group->gr_gid;
	else if (!parse_id(colon + 1, &spec->gid))
		status = usage_error(command, "there is no group '%s'", colon + 1);
	return status;
}

bool spec_may_hold(const struct spec *spec)
{
	return !spec->max_held_bytes ||
	       (spec->max_held_bytes >= STMK_REGION_MIN && spec->max_held_bytes <= STMK_REGION_MAX);
}

int take_size(const struct command *command, const char *what, const char *text, uint64_t *bytes)
{
	if (!parse_bytes(text, bytes))
		return usage_error(command, "'%s' is not a size, such as 512M or 2GiB", text);
	if (*bytes < STMK_REGION_MIN || *bytes > STMK_REGION_MAX)
		return usage_error(command, "%s must be from 64K to 64G, not %s", what, text);
	return STATUS_OK;
}

int spec_option(struct spec *spec, const struct command *command, int option)
{
	uint64_t mode;
	int order;

	switch (option) {
	case 'b':
		return take_size(command, "--max-bytes", optarg, &spec->max_bytes);
	case 'H':
		if (!parse_bytes(optarg, &spec->max_held_bytes) || !spec_may_hold(spec))
			return usage_error(command,
					   "--max-held-bytes must be 0 or from 64K to 64G, not %s",
					   optarg);
		return STATUS_OK;
	case 'o':
		order = find_word(optarg, order_names, NR_ORDERS);
		spec->order = order;
		return order < 0 ? usage_error(command, NOT_AN_ORDER, optarg) : STATUS_OK;
	case 'm':
		if (!parse_number(optarg, 8, &mode) || mode > 0777)
			return usage_error(command, "'%s' is not an octal mode, such as 660",
					   optarg);
		spec->mode = mode;
		return STATUS_OK;
	default:
		return take_owner(spec, command, optarg);
	}
}

int spec_of(struct stmk_region *region, struct spec *spec)
{
	struct stat file = { .st_mode = 0600, .st_uid = geteuid(), .st_gid = getegid() };
	const struct stmk_open_args *info = stmk_admin_info(region);
	int fd = stmk_admin_fd(region);
	struct stmk_stats stats;
	/* The region may have been resized since it was opened. */
	int err = stmk_stat(region, &stats, sizeof(stats));

	if (err)
		return err;
	if (fd >= 0 && fstat(fd, &file))
		return -errno;
	*spec = (struct spec){
		stats.max_bytes, info->order, file.st_mode & 0777, file.st_uid, file.st_gid,
		stmk_admin_info(region)->max_held_bytes,
	};
	return 0;
}

int spec_create(const struct spec *spec, struct stmk_region **region)
{
	struct stmk_options options = {
		.size = sizeof(options),
		.max_bytes = spec->max_bytes,
		.max_held_bytes = spec->max_held_bytes == NO_SIZE ? 0 : spec->max_held_bytes,
		.order = spec->order == UNSET ? 0 : spec->order,
	};

	return stmk_open(NULL, STMK_O_CREAT | STMK_O_PLAIN, &options, region);
}

int spec_apply(const struct spec *spec, struct stmk_region *region, const char *name)
{
	int fd = stmk_admin_fd(region);

	if (spec->mode != UNSET && fchmod(fd, spec->mode))
		return region_fail(name, -errno);
	if ((spec->uid == UNSET && spec->gid == UNSET) || !fchown(fd, spec->uid, spec->gid))
		return STATUS_OK;
	complain("%s: cannot give it to %s:%s: be root, or name your own with --owner",
		 name, user_word(spec->uid == UNSET ? geteuid() : spec->uid).text,
		 group_word(spec->gid == UNSET ? getegid() : spec->gid).text);
	return STATUS_DENIED;
}

int give_name(struct stmk_region *region, const char *name)
{
	struct stmk_link_args args = { .name = (uintptr_t)name, .name_len = strlen(name) };
	int err = stmk_admin_call(region, STMK_IOC_LINK, &args);

	return err ? region_fail(name, err) : STATUS_OK;
}
