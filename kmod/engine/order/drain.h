/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Two steps of a look: turning the logs and the journal into nodes, edges and readers. */
#ifndef STMK_ENGINE_ORDER_DRAIN_H
#define STMK_ENGINE_ORDER_DRAIN_H

#include "look.h"

void stmk_drain_live(struct stmk_look *look);
void stmk_drain_finished(struct stmk_look *look);

#endif
