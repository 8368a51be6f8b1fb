/* SPDX-License-Identifier: MIT */
/* Draws the precedence graph of transactions that the engine has run. */
#ifndef HISTORY_DRAW_H
#define HISTORY_DRAW_H

#include "picture.h"
#include "replay.h"

/* Adds to @p the graph that @region holds now. Returns 0 or a negative errno. */
int draw_region(struct stmk_region *region, struct picture *p);

/*
 * Like replay(), and also adds the graph of the whole run to @p. It needs the hooks of @options
 * for itself, so the caller's are not called.
 */
int draw_replay(const struct script *script, const struct replay_options *options,
		struct event *happened, struct picture *p, struct input_error *error);

#endif
