/* SPDX-License-Identifier: MIT */
/* Pictures of what the engine has made of transactions. */
#ifndef HISTORY_DRAW_H
#define HISTORY_DRAW_H

#include "picture.h"
#include "replay.h"

/* Adds to @p the graph that @region holds now. Gives 0 or a negative errno. */
int draw_region(struct stmk_region *region, struct picture *p);

/* As replay(), but it also adds to @p the whole run's graph, and takes over @options' hooks. */
int draw_replay(const struct script *script, const struct replay_options *options,
		struct event *happened, struct picture *p, struct input_error *error);

#endif
