/* SPDX-License-Identifier: MIT */
/* What ends a handle's sleeps, and the wait that stmk_wait_fd() leaves behind. */
#ifndef STMK_CORE_SLEEP_H
#define STMK_CORE_SLEEP_H

#include <stdbool.h>

struct stmk_tx;

/**
 * struct stmk_sleeps - how a handle sleeps
 * @eventfd: the descriptor that stmk_wait_fd() returns, or negative before its first call
 * @polling: the engine may still signal @eventfd
 * @waits:   the setting from stmk_tx_set_waits()
 */
struct stmk_sleeps {
	int eventfd;
	bool polling;
	unsigned int waits;
};

unsigned int stmk_tx_waits(const struct stmk_tx *tx);
int stmk_tx_apply_waits(struct stmk_tx *tx);
bool stmk_tx_sleeps_on(const struct stmk_tx *tx, int err);
int stmk_tx_stop_waiting(struct stmk_tx *tx);
int stmk_tx_stop_polling(struct stmk_tx *tx);

#endif
