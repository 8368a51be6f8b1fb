/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The steps of a look that decide which part of history can still matter. */
#ifndef STMK_ENGINE_ORDER_WINDOW_H
#define STMK_ENGINE_ORDER_WINDOW_H

#include "look.h"

void stmk_cut_snapshots(struct stmk_look *look);
void stmk_cut_strict(struct stmk_look *look);
void stmk_find_windows(struct stmk_look *look);

#endif
