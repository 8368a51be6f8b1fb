// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "client.h"

#define GIVE_DEVICE "give the container or service that device"

/*
 * EACCES and EPERM may come from /dev/stm or from a region, and the user needs different advice
 * for each. Opening the device tells which it was.
 */
static const char *refusal(int err)
{
	int fd = open(STMK_DEVICE, O_RDWR | O_CLOEXEC);

	if (fd < 0 && errno == EACCES)
		return "no permission to open " STMK_DEVICE ": join its group, as root with "
		       "'adduser USER stm', and log in again";
	if (fd < 0)
		return "a policy forbids " STMK_DEVICE ": " GIVE_DEVICE;
	close(fd);
	if (err == -EPERM)
		return "only the region's owner may do that; 'stmkctl ls' shows who that is";
	return "permission denied; 'stmkctl ls' shows the region's owner, group and mode";
}

static const char *explain(int err, int *status)
{
	switch (err) {
	case -ENOENT:
		*status = STATUS_NO;
		return "there is no such region; 'stmkctl ls' lists those of this IPC namespace";
	case -EEXIST:
		*status = STATUS_NO;
		return "the region exists already; choose another name, or 'stmkctl rm' it first";
	case -ENODEV:
		*status = STATUS_NO_MODULE;
		if (!access("/sys/class/misc/stm", F_OK))
			return "the module is loaded, but " STMK_DEVICE " is missing: " GIVE_DEVICE;
		return stmk_strerror(err);
	case -ENOTTY:
	case -EOPNOTSUPP:
		*status = STATUS_NO_MODULE;
		return "the loaded module is older than this stmkctl: load the new one";
	case -EACCES:
	case -EPERM:
		*status = STATUS_DENIED;
		return refusal(err);
	case -ENOSPC:
	case -EDQUOT:
	case -ENOMEM:
		*status = STATUS_FULL;
		return stmk_strerror(err);
	default:
		*status = STATUS_ERROR;
		return stmk_strerror(err);
	}
}

int region_fail(const char *name, int err)
{
	int status;
	const char *text = explain(err, &status);

	if (name && !*name && err == -EINVAL)
		complain("a region's name cannot be empty");
	else if (name && status != STATUS_NO_MODULE)
		complain("%s: %s", name, text);
	else
		complain("%s", text);
	return status;
}

int region_open(const char *name, unsigned int flags, struct stmk_region **region)
{
	int err = stmk_open(name, flags, NULL, region);

	return err ? region_fail(name, err) : STATUS_OK;
}

int each_region(char **names, int count, unsigned int flags,
		int (*fn)(const char *name, struct stmk_region *region, bool json), bool json)
{
	struct stmk_region *region;
	int worst = STATUS_OK;

	for (int i = 0; i < count && worst != STATUS_NO_MODULE; i++) {
		int status = region_open(names[i], flags, &region);

		if (!status) {
			status = fn(names[i], region, json);
			stmk_close(region);
		}
		worst = status > worst ? status : worst;
	}
	return worst;
}

int fetch_list(struct stmk_region *region, unsigned int cmd, size_t size, void *records)
{
	struct stmk_list_args args = { .count = 32 };
	uint32_t room;
	void *at = NULL;
	int err;

	do {
		room = 2 * args.count;
		at = xreallocarray(at, room, size);
		args = (struct stmk_list_args){ .records = (uintptr_t)at, .count = room };
		err = stmk_admin_call(region, cmd, &args);
	} while (!err && args.count > room);
	if (err) {
		free(at);
		at = NULL;
	}
	memcpy(records, &at, sizeof(at));
	return err ?: (int)args.count;
}

static int compare_names(const void *a, const void *b)
{
	const struct stmk_region_record *x = a, *y = b;

	return strcmp(x->name, y->name);
}

int fetch_regions(struct stmk_region_record **records)
{
	int count = fetch_list(NULL, STMK_IOC_LIST, sizeof(**records), records);

	if (count > 0)
		qsort(*records, count, sizeof(**records), compare_names);
	return count;
}
