// SPDX-License-Identifier: MIT
/* The table of modes. */
#include "modes/forward/zombie.h"
#include "modes/modes.h"
#include "modes/rollback/rollback.h"

const struct stmk_mode_entry stmk_modes[STMK_TX_SNAPSHOT + 1] = {
	[STMK_TX_ROLLBACK]	= { stmk_rollback_begin, stmk_rollback_run },
	[STMK_TX_FORWARD]	= { stmk_forward_begin, stmk_zombie_run },
};
