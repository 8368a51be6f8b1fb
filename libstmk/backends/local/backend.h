/* SPDX-License-Identifier: MIT */
/* The back end for STMK_O_LOCAL, which runs the engine inside this process. */
#ifndef STMK_BACKENDS_LOCAL_BACKEND_H
#define STMK_BACKENDS_LOCAL_BACKEND_H

#include "backends/region.h"

extern const struct stmk_backend stmk_local_backend;

#endif
