/* SPDX-License-Identifier: MIT */
/* The back end that reaches the module, through /dev/stm. */
#ifndef STMK_BACKENDS_DEVICE_H
#define STMK_BACKENDS_DEVICE_H

#include "backends/region.h"

extern const struct stmk_backend stmk_device_backend;

/* Makes an ioctl on /dev/stm itself. Returns its result, or a negative errno. */
int stmk_device_call(unsigned int cmd, void *arg);

#endif
