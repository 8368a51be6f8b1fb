/* SPDX-License-Identifier: MIT */
/*
 * The settings of a new region, for 'create' and 'restore'. Both make the region without a name
 * and name it last, so that no other process sees it half made.
 */
#ifndef STMKCTL_SPEC_H
#define STMKCTL_SPEC_H

#include "client.h"

#define UNSET	UINT32_MAX
#define NO_SIZE	UINT64_MAX

struct spec {
	uint64_t max_bytes;	/* 0 if it is not set; the other fields use UNSET for that */
	uint32_t order;
	uint32_t mode;
	uint32_t uid;
	uint32_t gid;
	uint64_t max_held_bytes; /* NO_SIZE if it is not set */
};

#define EMPTY_SPEC	{ 0, UNSET, UNSET, UNSET, UNSET, NO_SIZE }

#define MAX_BYTES_OPTION	{ "max-bytes", required_argument, NULL, 'b' }
#define MAX_HELD_OPTION		{ "max-held-bytes", required_argument, NULL, 'H' }
#define ORDER_OPTION		{ "order", required_argument, NULL, 'o' }
#define MODE_OPTION		{ "mode", required_argument, NULL, 'm' }
#define OWNER_OPTION		{ "owner", required_argument, NULL, 'u' }

/* Whether a region can have that max_held_bytes. */
bool spec_may_hold(const struct spec *spec);
/* Parses a region's size, which a complaint calls @what. Returns an exit status. */
int take_size(const struct command *command, const char *what, const char *text, uint64_t *bytes);
/* Stores one of the options above, whose value is in optarg. Returns an exit status. */
int spec_option(struct spec *spec, const struct command *command, int option);
/* These return 0 or a negative errno. spec_of() gets the settings of an existing region. */
int spec_of(struct stmk_region *region, struct spec *spec);
int spec_create(const struct spec *spec, struct stmk_region **region);
/* These report any failure, and return an exit status. spec_apply() sets the mode and the owner. */
int spec_apply(const struct spec *spec, struct stmk_region *region, const char *name);
int give_name(struct stmk_region *region, const char *name);

#endif
