/* SPDX-License-Identifier: MIT */
/* What ends a handle's sleeps, and the wait that stmk_wait_fd() leaves behind. */
#ifndef STMK_CORE_SLEEP_H
#define STMK_CORE_SLEEP_H

#include <stdbool.h>
#include <linux/stmk.h>

#include "util/array.h"

struct stmk_tx;

/**
 * struct stmk_sleeps - how a handle sleeps
 * @eventfd:      the descriptor that stmk_wait_fd() returns, or negative before its first call
 * @polling:      the engine may still signal @eventfd
 * @has_turn:     its last wait was in a line, so the next sleeper there may be waiting to hear
 *		  that its next transaction has ended
 * @reads_merged: the log no longer shows each read, so a turn might stand for one too many
 * @waits:        the setting from stmk_tx_set_waits()
 * @turns:        what the live transaction has told stmk_take_turns()
 */
struct stmk_sleeps {
	int eventfd;
	bool polling;
	bool has_turn;
	bool reads_merged;
	unsigned int waits;
	STMK_DECLARE_ARRAY(struct stmk_turn, turns);
};

unsigned int stmk_tx_waits(const struct stmk_tx *tx);
int stmk_tx_apply_waits(struct stmk_tx *tx);
bool stmk_tx_sleeps_on(const struct stmk_tx *tx, int err);
int stmk_tx_stop_waiting(struct stmk_tx *tx);
void stmk_tx_pass_turn(struct stmk_tx *tx);
int stmk_tx_stop_polling(struct stmk_tx *tx);

#endif
