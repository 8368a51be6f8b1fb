/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the host may call. env.h is the other direction. Each call takes the lock itself. */
#ifndef STMK_ENGINE_ENGINE_H
#define STMK_ENGINE_ENGINE_H

#include "state.h"

int stmk_engine_check(struct stmk_open_args *args);
struct stmk_engine *stmk_engine_create(struct stmk_env *env, const struct stmk_open_args *args);
void stmk_engine_destroy(struct stmk_engine *engine);
void stmk_engine_describe(const struct stmk_engine *engine, struct stmk_open_args *args);
void stmk_engine_idle(struct stmk_engine *engine);
void stmk_engine_alarm(struct stmk_engine *engine);

struct stmk_slot *stmk_slot_open(struct stmk_engine *engine, bool writable, u32 pid);
void stmk_slot_close(struct stmk_slot *slot);

long stmk_engine_ioctl(struct stmk_engine *engine, bool writable, unsigned int cmd,
		       void __user *arg);
long stmk_slot_ioctl(struct stmk_slot *slot, unsigned int cmd, void __user *arg);

static inline bool stmk_is_slot_ioctl(unsigned int cmd)
{
	return _IOC_TYPE(cmd) == STMK_IOC_MAGIC && _IOC_NR(cmd) >= _IOC_NR(STMK_IOC_BEGIN);
}

#endif
