/* SPDX-License-Identifier: MIT */
/* What a region is made with, for create and restore. It gets its name only when it is whole. */
#ifndef STMKCTL_SPEC_H
#define STMKCTL_SPEC_H

#include "client.h"

#define UNSET UINT32_MAX

struct spec {
	uint64_t max_bytes;	/* 0 if it is not set; the others are UNSET */
	uint32_t order;
	uint32_t mode;
	uint32_t uid;
	uint32_t gid;
};

#define EMPTY_SPEC	{ 0, UNSET, UNSET, UNSET, UNSET }

#define MAX_BYTES_OPTION	{ "max-bytes", required_argument, NULL, 'b' }
#define ORDER_OPTION		{ "order", required_argument, NULL, 'o' }
#define MODE_OPTION		{ "mode", required_argument, NULL, 'm' }
#define OWNER_OPTION		{ "owner", required_argument, NULL, 'u' }

/* Takes one of those, whose value is @optarg. Gives an exit status. */
int spec_option(struct spec *spec, const struct command *command, int option);
/* These give 0 or a negative errno. */
int spec_of(struct stmk_region *region, struct spec *spec);
int spec_create(const struct spec *spec, struct stmk_region **region);
/* These give an exit status, having complained. The first sets the mode and the owner. */
int spec_apply(const struct spec *spec, struct stmk_region *region, const char *name);
int give_name(struct stmk_region *region, const char *name);

#endif
