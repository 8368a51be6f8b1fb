/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Reports on a region. Each takes the lock itself. */
#ifndef STMK_ENGINE_INSPECT_REPORT_H
#define STMK_ENGINE_INSPECT_REPORT_H

#include "engine/state.h"

void stmk_report_counts(struct stmk_engine *engine, struct stmk_counts *counts);
int stmk_report_graph(struct stmk_engine *engine, struct stmk_list_args *args, bool refresh);
int stmk_report_conflicts(struct stmk_engine *engine, struct stmk_list_args *args);
void stmk_report_held(struct stmk_engine *engine, struct stmk_counts *counts);
int stmk_report_holders(struct stmk_engine *engine, struct stmk_list_args *args);
int stmk_report_who(struct stmk_engine *engine, struct stmk_list_args *args);

#endif
