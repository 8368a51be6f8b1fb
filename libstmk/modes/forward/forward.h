/* SPDX-License-Identifier: MIT */
/* STMK_FORWARD, which reads values that other transactions have not committed yet. */
#ifndef STMK_MODES_FORWARD_FORWARD_H
#define STMK_MODES_FORWARD_FORWARD_H

#include <stdbool.h>

struct stmk_tx;

/**
 * struct stmk_forward - the state of a forwarding transaction
 * @took:      it has been forwarded a value. This stays set after it ends, for the policy.
 * @unsettled: it does not know yet whether such a value will be committed
 * @wary:      it waits for each value to be committed before its body sees that value
 * @attempt:   its body, if that may be abandoned as a zombie; else NULL
 */
struct stmk_forward {
	bool took;
	bool unsettled;
	bool wary;
	struct stmk_attempt *attempt;
};

int stmk_forward_begin(struct stmk_tx *tx, bool again);

#endif
