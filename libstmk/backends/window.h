/* SPDX-License-Identifier: MIT */
/* Mapping as much of the module's store as is in use. */
#ifndef STMK_WINDOW_H
#define STMK_WINDOW_H

#include "backends/region.h"

void stmk_window_open(struct stmk_region *region);
int stmk_window_measure(struct stmk_region *region, struct stmk_window *window);
void stmk_window_close(struct stmk_region *region);

#endif
